CASE WHEN regexp_full_match({text}, {form})
    THEN replace(replace(regexp_replace({text}, {marks}, '', 'g'), ',', '.'), '−', '-') END
