-- How many cells of each column of text could be read in each way.
WITH distinct_cells AS ({cells}),
cells AS (
    -- Plain whole numbers are nearly all of a census, and need no closer look.
    SELECT place, CASE WHEN CAST(TRY_CAST(cell AS BIGINT) AS VARCHAR) = cell AND strlen(cell) < 16
            AND NOT list_contains($no_answer::VARCHAR[], cell) THEN '1' ELSE cell END AS cell,
        sum(n) AS n
    FROM distinct_cells
    GROUP BY 1, 2
),
read AS (
    SELECT place, cell, n, NOT list_contains($no_answer::VARCHAR[], lower(cell)) AS answer,
        answer AND regexp_full_match(cell, $whole) AS whole,
        answer AND regexp_full_match(cell, $number) AS number,
        answer AND regexp_full_match(cell, $comma_number) AS comma_number,
        answer AND regexp_full_match(cell, $grouped) AS grouped
    FROM cells
)
SELECT coalesce(sum(n), 0) AS cells,
    bool_or(cell <> trim(cell, ' ' || chr(160)) OR cell = '') AS untrimmed,
    coalesce(sum(n) FILTER (answer), 0) AS answers,
    list(DISTINCT lower(cell)) FILTER (NOT answer) AS words,
    coalesce(sum(n) FILTER (whole AND NOT contains(cell, '.')), 0) AS plain,
    coalesce(sum(n) FILTER (whole AND length(split_part(cell, '.', 1)) >= 16), 0) AS long,
    sum(n * whole::INTEGER) AS whole,
    sum(n * number::INTEGER) AS number,
    sum(n * comma_number::INTEGER) AS comma_number,
    bool_or(comma_number AND NOT grouped) AS surely_comma,
    bool_or(number AND contains(cell, '.') AND NOT grouped) AS surely_point,
    max(cell) FILTER (number AND grouped) AS point_grouped,
    sum(n * (grouped AND NOT number AND NOT comma_number)::INTEGER) AS grouped,
    max(cell) FILTER ((grouped OR comma_number) AND NOT number) AS unclear,
    sum(n * regexp_full_match(cell, $local_date)::INTEGER) AS local_date,
    sum(n * (answer AND regexp_full_match(cell, $date) AND TRY_CAST(cell AS DATE) IS NOT NULL)::INTEGER) AS date,
    sum(n * (answer AND regexp_full_match(cell, $moment) AND TRY_CAST(cell AS TIMESTAMP) IS NOT NULL)::INTEGER) AS moment,
    sum(n * (answer AND regexp_full_match(cell, $boolean))::INTEGER) AS boolean,
    count(DISTINCT lower(cell)) < count(cell) AS mixed_case,
    min(cell) FILTER (NOT whole) AS word,
    bool_or(answer AND regexp_full_match(cell, $padded)) AS padded,
    coalesce(sum(n) FILTER (answer AND regexp_full_match(cell, $padded_fraction)), 0) AS padded_fraction,
    bool_or(whole AND TRY_CAST(cell AS BIGINT) IS NULL) AS too_long
FROM range({columns}) AS columns(place)
LEFT JOIN read USING (place)
GROUP BY place
ORDER BY place
