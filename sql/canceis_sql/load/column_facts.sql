-- How many cells of each column of text could be read in each way.
WITH distinct_cells AS ({cells}),
cells AS (
    -- Plain whole numbers are nearly all of a census, and need no closer look.
    SELECT place, CASE WHEN CAST(TRY_CAST(cell AS BIGINT) AS VARCHAR) = cell AND NOT list_contains($no_answer::VARCHAR[], cell)
            THEN '1' ELSE cell END AS cell,
        sum(n) AS n
    FROM distinct_cells
    GROUP BY 1, 2
),
read AS (
    SELECT place, cell, n,
        regexp_full_match(cell, $whole) AS whole,
        regexp_full_match(cell, $number) AS number,
        regexp_full_match(cell, $comma_number) AS comma_number,
        regexp_full_match(cell, $grouped) AS grouped
    FROM cells
)
SELECT coalesce(sum(n), 0) AS cells,
    bool_or(cell <> trim(cell, ' ' || chr(160)) OR cell = '') AS untrimmed,
    coalesce(sum(n) FILTER (NOT list_contains($no_answer::VARCHAR[], lower(cell))), 0) AS answers,
    list(DISTINCT lower(cell)) FILTER (list_contains($no_answer::VARCHAR[], lower(cell))) AS words,
    coalesce(sum(n) FILTER (cell = '1'), 0) AS plain,
    sum(n * whole::INTEGER) AS whole,
    sum(n * number::INTEGER) AS number,
    sum(n * comma_number::INTEGER) AS comma_number,
    bool_or(comma_number AND NOT grouped) AS surely_comma,
    sum(n * (grouped AND NOT number AND NOT comma_number)::INTEGER) AS grouped,
    max(cell) FILTER ((grouped OR comma_number) AND NOT number) AS unclear,
    sum(n * (regexp_full_match(cell, $date) AND TRY_CAST(cell AS DATE) IS NOT NULL)::INTEGER) AS date,
    sum(n * (regexp_full_match(cell, $moment) AND TRY_CAST(cell AS TIMESTAMP) IS NOT NULL)::INTEGER) AS moment,
    sum(n * regexp_full_match(cell, $boolean)::INTEGER) AS boolean,
    count(DISTINCT lower(cell)) < count(cell) AS mixed_case,
    min(cell) FILTER (NOT whole) AS word,
    bool_or(regexp_full_match(cell, $padded)) AS padded,
    bool_or(whole AND TRY_CAST(cell AS BIGINT) IS NULL) AS too_long
FROM range({columns}) AS columns(place)
LEFT JOIN read USING (place)
GROUP BY place
ORDER BY place
