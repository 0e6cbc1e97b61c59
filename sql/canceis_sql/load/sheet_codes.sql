-- A text cell such as 47.10 in a column of codes. Amounts that were saved as text differ in size, and not in decimals.
WITH figures AS (
    SELECT trim({text}) AS cell, {is_number} AS is_number, regexp_matches(cell, $typed) AND NOT is_number AS typed
    FROM _sheet
    WHERE regexp_full_match(cell, '-?[0-9]+(\.[0-9]+|[eE][0-9]+)?')
)
SELECT min(cell) FILTER (typed)
FROM figures
HAVING bool_or(typed AND NOT contains(cell, '.'))
    OR (count(DISTINCT length(split_part(cell, '.', 1))) = 1 AND NOT bool_or(regexp_matches(cell, '^-|^0\.|\.0+$'))
        AND (NOT bool_or(is_number) OR count(DISTINCT cell) > count(DISTINCT TRY_CAST(cell AS DOUBLE))))
