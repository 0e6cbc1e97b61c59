-- name: first_rows
-- The responses less their repeats. `response` never changes, so its rows keep their order in the source.
SELECT * EXCLUDE (_canceis_row)
FROM {rows}
WHERE _canceis_row NOT IN (SELECT row_number FROM audit.duplicates WHERE table_name = {table_name})

-- name: postgres_columns
-- Run by PostgreSQL: the type of each column of a query, which is not run.
SELECT types.place, '' AS title, CAST(types.type AS oid) AS type, -1 AS modifier
FROM (SELECT) AS one
LEFT JOIN (SELECT * FROM {rows} LIMIT 0) AS q ON true,
    unnest(CAST(ARRAY[{types}] AS regtype[])) WITH ORDINALITY AS types(type, place)

-- name: postgres_types
-- Run by PostgreSQL: each column's declared type, and what lies under its domains and its array.
WITH RECURSIVE chain AS (
    SELECT place, title, format_type(type, modifier) AS declared, type, false AS is_array, 0 AS depth
    FROM ({columns}) AS columns
    UNION ALL
    SELECT place, title, declared, CASE typtype WHEN 'd' THEN typbasetype ELSE typelem END, is_array OR typtype <> 'd', depth + 1
    FROM chain JOIN pg_type ON oid = type
    WHERE typtype = 'd' OR typinput = CAST('array_in' AS regproc)
)
SELECT DISTINCT ON (place) CAST(title AS text), declared, format_type(type, -1), is_array, typtype = 'e'
FROM chain JOIN pg_type ON oid = type
ORDER BY place, depth DESC

-- name: postgres_digits
-- Run by PostgreSQL: the most digits before the point, after it, after it that count, and in all; and any NaN or infinity.
ARRAY[
    coalesce(max(length(ltrim(split_part({text}, '.', 1), '-0'))), 0),
    coalesce(max(length(split_part({text}, '.', 2))), 0),
    coalesce(max(length(rtrim(split_part({text}, '.', 2), '0'))), 0),
    coalesce(max(length(btrim(replace({text}, '.', ''), '-0'))), 0),
    count(*) FILTER (WHERE {text} IN ('NaN', 'Infinity', '-Infinity'))
]

-- name: postgres_array
-- Run by PostgreSQL: whether a list would lose an array's shape, its bounds or an infinite date.
bool_or(array_ndims({c}) > 1 OR array_lower({c}, 1) <> 1 OR {infinite})

-- name: sqlite_kind
-- Run by SQLite: a column's type, and whether it has words among its numbers. Its own import leaves '' for a blank.
CASE WHEN max(typeof({c}) = 'blob') THEN 'BLOB'
    WHEN max(typeof({c}) = 'text') AND total(typeof({c}) = 'text' AND trim({c}) <> '') >= total(typeof({c}) IN ('integer', 'real')) THEN 'TEXT'
    WHEN max(typeof({c}) = 'text' AND ({is_key} OR {c} GLOB '0[0-9]*')) THEN 'TEXT'
    WHEN max(typeof({c}) = 'real') AND max(typeof({c}) = 'integer' AND {c} NOT BETWEEN -9007199254740992 AND 9007199254740992) THEN 'TEXT'
    ELSE iif(max(typeof({c}) = 'real'), 'REAL', 'INTEGER') || iif(max(typeof({c}) = 'text'), ' words', '') END

-- name: sqlite_rows
SELECT 1 AS example, {examples}
UNION ALL
SELECT 0, {cells} FROM ({query}
)

-- name: clean_rows
CREATE TABLE {table} AS
SELECT ({odd}) OR NOT ({filled}) AS _canceis_odd, {columns} FROM (SELECT *, {typed} FROM {rows});

SELECT bool_or(_canceis_odd) FROM {table}

-- name: without_marks
CASE WHEN regexp_full_match({text}, {form})
    THEN replace(replace(regexp_replace({text}, {marks}, '', 'g'), ',', '.'), '−', '-') END

-- name: fitting
CASE WHEN regexp_full_match({text}, {pattern}) THEN TRY_CAST({text} AS {type}) END

-- name: csv_text
-- Every cell as text, so that no type is guessed by DuckDB and no row is dropped for its type.
read_csv(
    [{files}], columns = {{columns}}, auto_detect = false, header = {header}, skip = {skip},
    delim = {delimiter}, quote = {quote}, escape = {quote}, strict_mode = true
)

-- name: swallowed_rows
-- Each line break comes with a whole row's delimiters. In an address of two lines, a comma has a space after it.
SELECT min(cell)
FROM (SELECT unnest([{texts}]) AS cell FROM {rows} WHERE {broken})
WHERE contains(cell, chr(10))
    AND len(split(cell, $delimiter)) - 1 = ($cells - 1) * (len(regexp_split_to_array(cell, '(\r?\n)+')) - 1)
    AND ($delimiter <> ',' OR $cells > 3 OR regexp_matches(cell, ',\S|\n[^,]*[0-9],'))

-- name: fixed_lines
-- Old programs end a file with Ctrl-Z.
(
    FROM read_csv([{files}], columns = {'line': 'VARCHAR'}, auto_detect = false, header = false, delim = chr(31), quote = '', escape = '')
    WHERE trim(line, ' ' || chr(26)) <> ''
)

-- name: padded_by_bytes
-- Lines of one length in bytes, and not in characters, come from a program that counts bytes.
SELECT min(strlen(line)) = max(strlen(line)) AND min(length(line)) < max(length(line)) FROM {lines}

-- name: line_lengths
SELECT length(line) AS length, count(*) AS lines, min(_canceis_row) AS first, bool_or(suffix(line, ' ')) AS padded
FROM {lines}
GROUP BY ALL
ORDER BY length

-- name: cut_numbers
-- The first line that ends inside a field of numbers, unless the numbers of that field stand at its left.
WITH cells AS (SELECT _canceis_row, line[{start}:{end}] AS cell, length(line) < {end} AS short FROM {lines} WHERE trim(cell) <> '')
SELECT min(_canceis_row) FILTER (short)
FROM cells
HAVING avg(regexp_full_match(cell, ' *[-+]?[0-9.,]+')::INTEGER) FILTER (NOT short) > 0.9
    AND (
        bool_or(prefix(cell, ' '))
        OR count(*) FILTER (short) <= greatest(1, count(*) // 100) AND (count(*) > 3 OR bool_or(prefix(cell, '0')))
    )

-- name: implied_decimals
CASE WHEN regexp_full_match({text}, '[-+]?[0-9]{1,18}') AND NOT list_contains(CAST([{missing}] AS VARCHAR[]), {text})
    THEN replace(CAST(CAST({text} AS DECIMAL(18, 0)) * CAST({unit} AS DECIMAL(19, {places})) AS VARCHAR), '.', {mark})
    ELSE {text} END

-- name: spaced_date
-- 31.01.2024, 31-Jan-2024, Jan 31, 2024 and 31JAN2024 as their three parts with a space between, and any time.
regexp_replace(regexp_replace(regexp_replace({text}, '(?i)sept\b', 'Sep'), '^([0-9]+)([A-Za-z]+)([0-9]+):?', '\1 \2 \3 '), '[-./, ]+', ' ', 'g')

-- name: trimmed
-- trim is slow, and few cells need it.
CASE WHEN contains({text}, ' ') OR contains({text}, chr(160)) OR {text} = ''
    THEN nullif(trim({text}, ' ' || chr(160)), '') ELSE {text} END

-- name: text
CREATE OR REPLACE TEMP TABLE _text AS SELECT {cells} FROM {rows} WHERE {filled}

-- name: column_facts
-- How many cells of each column of text could be read in each way.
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
read AS (
    SELECT *, NOT list_contains($no_answer::VARCHAR[], lower(cell)) AS answer,
        answer AND regexp_full_match(cell, $whole) AS whole,
        answer AND regexp_full_match(cell, $number) AS number,
        answer AND regexp_full_match(cell, $with_point) AS with_point,
        answer AND regexp_full_match(cell, $with_comma) AS with_comma,
        answer AND NOT number AND regexp_full_match(cell, $code)
            AND NOT (regexp_full_match(cell, $date) AND TRY_CAST(cell AS DATE) IS NOT NULL) AS code,
        answer AND regexp_full_match(cell, $comma_pair) AS comma_pair,
        number AND regexp_full_match(cell, $dotted) AS dotted,
        CASE WHEN regexp_full_match(cell, $local_date) THEN {spaced} END AS local_date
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
    coalesce(sum(n) FILTER (answer), 0) AS answers,
    list(DISTINCT lower(cell)) FILTER (NOT answer) AS words,
    count(DISTINCT lower(cell)) FILTER (NOT number) < count(cell) FILTER (NOT number) AS mixed_case,
    bool_or(nfc_normalize(cell) <> cell) AS decomposed,
    min(cell) FILTER (NOT whole) AS word,

    coalesce(sum(n) FILTER (whole), 0) AS whole,
    coalesce(sum(n) FILTER (whole AND NOT contains(cell, '.')), 0) AS plain,
    coalesce(sum(n) FILTER (whole AND length(split_part(cell, '.', 1)) >= 16), 0) AS long,
    bool_or(whole AND TRY_CAST(cell AS BIGINT) IS NULL) AS too_long,
    coalesce(sum(n) FILTER (number), 0) AS number,
    coalesce(sum(n) FILTER (with_point OR with_comma), 0) AS figures,
    coalesce(sum(n) FILTER (with_point AND NOT with_comma), 0) AS surely_point,
    coalesce(sum(n) FILTER (with_comma AND NOT with_point), 0) AS surely_comma,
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
    coalesce(sum(n) FILTER (answer AND regexp_full_match(cell, $padded_fraction)), 0) AS padded_fraction,
    sum(spellings) AS spellings,
    min(narrowest) FILTER (whole) AS narrowest, max(widest) FILTER (whole) AS widest, max(largest) FILTER (whole) AS largest,
    coalesce(sum(n) FILTER (code), 0) AS codes, max(n) FILTER (code) AS commonest_code, max(cell) FILTER (code) AS code,
    coalesce(sum(n) FILTER (number AND regexp_full_match(cell, $lettered)), 0) AS lettered,
    arg_max(cell, strpos(lower(cell), 'e')) FILTER (number AND regexp_full_match(cell, $lettered)) AS letter_code,
    list(cell) FILTER (comma_pair) AS comma_pairs,
    any_value(twin) AS twin, any_value(odd_twin) AS odd_twin,
    coalesce(sum(n) FILTER (dotted), 0) AS dotted,
    bool_or(dotted AND suffix(cell, '0') AND NOT suffix(cell, '.0')) AS trailing_zero,
    list(DISTINCT strlen(cell) - strpos(cell, '.')) FILTER (dotted) AS places,
    min(strpos(cell, '.') - 1) FILTER (dotted) AS fewest_digits, max(strpos(cell, '.') - 1) FILTER (dotted) AS most_digits,

    coalesce(sum(n) FILTER (local_date IS NOT NULL), 0) AS local_date,
    bool_or(contains(local_date, ':')) AS timed,
    coalesce(sum(n) FILTER (try_strptime(local_date, [{day_first}]) IS NOT NULL), 0) AS day_first,
    coalesce(sum(n) FILTER (try_strptime(local_date, [{month_first}]) IS NOT NULL), 0) AS month_first,
    coalesce(sum(n) FILTER (try_strptime(local_date, [{day_first}]) IS NOT NULL AND try_strptime(local_date, [{month_first}]) IS NOT NULL), 0) AS either_first,
    bool_or(try_strptime(local_date, [{day_first}]) <> try_strptime(local_date, [{month_first}])) AS order_matters,
    coalesce(sum(n) FILTER (answer AND regexp_full_match(cell, $short_date)), 0) AS short_date,
    sum(n * (answer AND regexp_full_match(cell, $date) AND TRY_CAST(cell AS DATE) IS NOT NULL)::INTEGER) AS date,
    sum(n * (answer AND regexp_full_match(cell, $moment) AND TRY_CAST(cell AS TIMESTAMP) IS NOT NULL)::INTEGER) AS moment,
    sum(n * (answer AND regexp_full_match(cell, $boolean))::INTEGER) AS boolean
FROM range({columns}) AS columns(place)
LEFT JOIN read USING (place)
LEFT JOIN twins USING (place)
GROUP BY place
ORDER BY place

-- name: sheet_number
-- The reader rounds numbers to nine decimals as it makes them text, and spells out the largest.
CASE WHEN ({number} <> TRY_CAST({text} AS DOUBLE) AND abs({number} - TRY_CAST({text} AS DOUBLE)) <= 1e-9)
        OR CASE WHEN abs({number}) BETWEEN 1e38 AND 1.79e308 THEN {text} = CAST(CAST({number} AS BIGNUM) AS VARCHAR) END
    THEN CAST({number} AS VARCHAR) ELSE {text} END

-- name: sheet_codes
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

-- name: sheet_days
-- The days in a cell that is formatted as a date or a time. OpenDocument writes a duration as PT40H30M00S.
CASE WHEN contains({detail}, 'got ''DateTime(') THEN TRY_CAST(regexp_extract({detail}, 'value: ([^,]*)', 1) AS DOUBLE)
    WHEN contains({detail}, 'got ''DurationIso(') THEN if(contains({detail}, '-'), -1, 1) * (
        coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)D', 1) AS DOUBLE), 0) * 86400
        + coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)H', 1) AS DOUBLE), 0) * 3600
        + coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)M', 1) AS DOUBLE), 0) * 60
        + coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)S', 1) AS DOUBLE), 0)
    ) / 86400 END

-- name: sheet_times
-- Whether a column has durations, times of day or something else. Excel formats 8:30 as a time and 40:30 as a duration.
WITH cells AS (
    SELECT {text} AS text, {days} AS days, regexp_matches({detail}, 'TimeDelta|DurationIso') AS elapsed,
        contains({detail}, 'DurationIso') AS open_document,
        days IS NOT NULL AND (elapsed OR abs(days) < 60) AS short,
        days IS NULL AND regexp_full_match(text, $duration) AS written
    FROM _sheet
    WHERE trim(text) <> ''
)
SELECT CASE WHEN count(*) FILTER (short OR written) < count(*) FILTER (regexp_matches(text, '^[-+]?[0-9]') AND NOT (short OR written))
            OR 2 * count(*) FILTER (short OR written) < count(*) FILTER (NOT starts_with(text, '#')) / 2 THEN 'other'
        WHEN bool_or(elapsed OR (short AND (days >= 1 OR days < 0) AND days % 1 <> 0)) THEN 'durations'
        ELSE 'times' END AS kind,
    -- OpenDocument has no other form for a time of day, and those stay text.
    NOT bool_and(coalesce(open_document AND days >= 0 AND days < 1, false)) AS typed
FROM cells

-- name: sheet_time
-- A duration as hours, minutes and seconds; a code in a cell that is formatted as a date or a time as its number.
CASE WHEN {days} IS NULL THEN {text}
    WHEN abs({days}) < 400000 AND regexp_matches({detail}, 'TimeDelta|DurationIso')
        OR ({kind} = 'durations' AND {days} > -1 AND {days} < 60)
        OR ({kind} = 'other' AND {days} > 0 AND {days} < 1)
        THEN CAST(to_milliseconds(CAST(round({days} * 86400000) AS BIGINT)) AS VARCHAR)
    WHEN {kind} = 'times' AND {days} >= 0 AND {days} <= 1 THEN {text}
    WHEN {days} BETWEEN -99 AND 0 OR {days} IN (-999, -9999) OR {days} >= 2958466
        OR ({kind} <> 'other' AND {days} % 1 = 0 AND {days} < 10000)
        THEN regexp_replace(CAST({days} AS VARCHAR), '\.0$', '')
    ELSE {text} END

-- name: describe_from_file
INSERT INTO spec.variables BY NAME
SELECT table_name, variable, 2 AS power,
    list(value ORDER BY TRY_CAST(value AS DOUBLE), value) FILTER (role = 'code') AS codes,
    list(label ORDER BY TRY_CAST(value AS DOUBLE), value) FILTER (role = 'code') AS labels,
    list(value ORDER BY value) FILTER (role = 'missing') AS missing
FROM spec.file_labels
WHERE table_name = $table_name AND role <> 'label'
GROUP BY table_name, variable

-- name: summary
SELECT $table_name AS table_name,
    (SELECT count(*) FROM {table}) AS rows,
    {units} AS units,
    (SELECT count(*) FROM audit.duplicates WHERE table_name = $table_name) AS duplicates,
    (SELECT count(*) FROM audit.unparsed WHERE table_name = $table_name) AS unparsed

-- name: drop
DROP VIEW IF EXISTS {flags};
DROP TABLE IF EXISTS {processing};
DROP TABLE IF EXISTS {response}

-- name: bad_keys
SELECT count(*) AS count, min(_canceis_row, 5) AS examples FROM {rows} WHERE {lacking}

-- name: units
SELECT count(*) AS units, bool_and(told_apart) AS "distinct"
FROM (SELECT count(*) = {members} AS told_apart FROM {table} GROUP BY {unit})

-- name: repeated_keys
SELECT count(*) AS count, min({key}, 5) AS examples
FROM (SELECT {keys} FROM {table} AS t GROUP BY ALL HAVING count(*) > 1) AS t

-- name: duplicates
INSERT INTO audit.duplicates
SELECT $table_name, {unit}, {member}, _canceis_row, json_object({cells})
FROM {rows} AS t
QUALIFY row_number() OVER (PARTITION BY {keys} ORDER BY _canceis_row) > 1

-- name: unparsed
INSERT INTO audit.unparsed
SELECT $table_name, {unit}, {member}, $variable, _canceis_text, _canceis_row
FROM {rows} AS t
WHERE _canceis_text IS NOT NULL AND {value} IS NULL
