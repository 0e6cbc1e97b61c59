-- Run by SQLite. Among numbers, text was loaded as the number that it spells, or as a blank.
CASE WHEN typeof({cell}) <> 'text' THEN {cell} IS {sent} OR {cell} = CAST({sent} AS NUMERIC)
    WHEN {sent} IS NULL THEN lower(trim({cell}, ' ' || char(160))) IN ({blanks})
    ELSE trim({cell}, ' ' || char(160)) = CAST({sent} AS NUMERIC) END
