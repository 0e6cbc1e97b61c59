-- trim is slow, and few cells need it.
CASE WHEN contains({text}, ' ') OR contains({text}, chr(160)) OR {text} = ''
    THEN nullif(trim({text}, ' ' || chr(160)), '') ELSE {text} END
