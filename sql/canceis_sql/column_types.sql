-- Typing text: counts the ways in which each column of _text could be read. column_types.py chooses a type from them.
-- {cells} has each distinct `cell`, its column's `place` and its count `n`. $whole and the like are in spellings.py.

-- name: facts
WITH distinct_cells AS ({cells}),
cells AS (
    -- Plain whole numbers are nearly all of a census, and need no closer look.
    SELECT place, CASE WHEN CAST(TRY_CAST(cell AS BIGINT) AS VARCHAR) = cell AND strlen(cell) < 16
            AND NOT list_contains($no_answer::VARCHAR[], cell) THEN '1' ELSE cell END AS cell,
        sum(n) AS n, count(*) AS spellings, min(strlen(cell)) AS narrowest, max(strlen(cell)) AS widest,
        max(TRY_CAST(cell AS BIGINT)) AS largest
    FROM distinct_cells
    GROUP BY 1, 2
),
read AS MATERIALIZED (
    SELECT *, NOT list_contains($no_answer::VARCHAR[], lower(cell)) AS answer,
        answer AND regexp_full_match(cell, $whole) AS whole,
        answer AND regexp_full_match(cell, $number) AS number,
        answer AND regexp_full_match(cell, $with_point) AS with_point,
        answer AND regexp_full_match(cell, $with_comma) AS with_comma,
        answer AND NOT number AND regexp_full_match(cell, $code)
            AND NOT (regexp_full_match(cell, $date) AND TRY_CAST(cell AS DATE) IS NOT NULL) AS code,
        answer AND regexp_full_match(cell, $comma_pair) AS comma_pair,
        number AND regexp_full_match(cell, $dotted) AS dotted,
        CASE WHEN regexp_full_match(cell, $local_date) THEN {spaced} END AS local_date,
        try_strptime(local_date, [{day_first}]) AS day_first, try_strptime(local_date, [{month_first}]) AS month_first
    FROM cells
),
-- One number spelt in two ways, as the codes 47.1 and 47.10 are.
twins AS (
    SELECT place, min(cell) AS twin, min(cell) FILTER (NOT regexp_matches(cell, '\.5?0*$')) AS odd_twin
    FROM read AS a
    SEMI JOIN (FROM read WHERE dotted) AS b ON b.place = a.place AND b.cell || '0' = a.cell
    WHERE dotted AND suffix(cell, '0')
    GROUP BY place
)
SELECT coalesce(sum(n), 0) AS cells,
    bool_or(cell <> trim(cell, ' ' || chr(160)) OR cell = '') AS untrimmed,
    sum(if(answer, n, 0)) AS answers,
    list(DISTINCT lower(cell)) FILTER (NOT answer) AS words,
    count(DISTINCT lower(cell)) FILTER (NOT number) < count(cell) FILTER (NOT number) AS mixed_case,
    bool_or(nfc_normalize(cell) <> cell) AS decomposed,
    min(cell) FILTER (NOT whole) AS word,

    sum(if(whole, n, 0)) AS whole,
    sum(if(whole AND NOT contains(cell, '.'), n, 0)) AS plain,
    sum(if(whole AND length(split_part(cell, '.', 1)) >= 16, n, 0)) AS long,
    bool_or(whole AND TRY_CAST(cell AS BIGINT) IS NULL) AS too_long,
    sum(if(number, n, 0)) AS number,
    sum(if(with_point OR with_comma, n, 0)) AS figures,
    sum(if(with_point AND NOT with_comma, n, 0)) AS surely_point,
    sum(if(with_comma AND NOT with_point, n, 0)) AS surely_comma,
    bool_or(with_point AND NOT with_comma AND contains(cell, ',')) AS groups_by_comma,
    bool_or(with_comma AND NOT with_point AND contains(cell, '.')) AS groups_by_point,
    bool_or(with_point AND regexp_matches(cell, '[.eE]')) AS point_fraction,
    bool_or(with_comma AND regexp_matches(cell, '[,eE]')) AS comma_fraction,
    max(cell) FILTER (with_point AND with_comma AND contains(cell, '.')) AS unclear_point,
    max(cell) FILTER (with_point AND with_comma AND contains(cell, ',')) AS unclear_comma,
    max(cell) FILTER ((with_point OR with_comma) AND NOT number) AS marked,
    bool_and(if(cell = '1', narrowest = 3 AND widest = 3, regexp_full_match(cell, '[0-9]{3,3}([^0-9][0-9]{3,3})+')))
        FILTER (with_point OR with_comma) AS only_triples,

    bool_or(answer AND regexp_full_match(cell, $padded)) AS padded,
    sum(if(answer AND regexp_full_match(cell, $padded_fraction), n, 0)) AS padded_fraction,
    sum(spellings) AS spellings,
    min(narrowest) FILTER (whole) AS narrowest, max(widest) FILTER (whole) AS widest, max(largest) FILTER (whole) AS largest,
    sum(if(code, n, 0)) AS codes, max(n) FILTER (code) AS commonest_code, max(cell) FILTER (code) AS code,
    sum(if(number AND regexp_full_match(cell, $lettered), n, 0)) AS lettered,
    arg_max(cell, strpos(lower(cell), 'e')) FILTER (number AND regexp_full_match(cell, $lettered)) AS letter_code,
    list(cell) FILTER (comma_pair) AS comma_pairs,
    any_value(twin) AS twin, any_value(odd_twin) AS odd_twin,
    sum(if(dotted, n, 0)) AS dotted,
    bool_or(dotted AND suffix(cell, '0') AND NOT suffix(cell, '.0')) AS trailing_zero,
    list(DISTINCT strlen(cell) - strpos(cell, '.')) FILTER (dotted) AS places,
    min(strpos(cell, '.') - 1) FILTER (dotted) AS fewest_digits, max(strpos(cell, '.') - 1) FILTER (dotted) AS most_digits,

    sum(if(local_date IS NOT NULL, n, 0)) AS local_date,
    bool_or(contains(local_date, ':')) AS timed,
    sum(if(read.day_first IS NOT NULL, n, 0)) AS day_first,
    sum(if(read.month_first IS NOT NULL, n, 0)) AS month_first,
    sum(if(read.day_first IS NOT NULL AND read.month_first IS NOT NULL, n, 0)) AS either_first,
    bool_or(read.day_first <> read.month_first) AS order_matters,
    sum(if(answer AND regexp_full_match(cell, $short_date), n, 0)) AS short_date,
    sum(n * (answer AND regexp_full_match(cell, $date) AND TRY_CAST(cell AS DATE) IS NOT NULL)::INTEGER) AS date,
    sum(n * (answer AND regexp_full_match(cell, $moment) AND TRY_CAST(cell AS TIMESTAMP) IS NOT NULL)::INTEGER) AS moment,
    sum(n * (answer AND regexp_full_match(cell, $boolean))::INTEGER) AS boolean
FROM range({columns}) AS columns(place)
LEFT JOIN read USING (place)
LEFT JOIN twins USING (place)
GROUP BY place
ORDER BY place

-- name: spaced_date
-- 31.01.2024, 31-Jan-2024, Jan 31, 2024 and 31JAN2024 as their three parts with a space between, and any time.
regexp_replace(regexp_replace(regexp_replace({text}, '(?i)sept\b', 'Sep'), '^([0-9]+)([A-Za-z]+)([0-9]+):?', '\1 \2 \3 '), '[-./, ]+', ' ', 'g')
