-- Reading CSV and fixed-width {files} into _text: a column of text c0, c1, ... for each of theirs, rows in their order.
-- Workbooks end there too, and column_types.sql goes on from it. {text} is one cell; {lines} is `fixed_lines`.

-- name: csv
-- Every cell as text, so that no type is guessed by DuckDB and no row is dropped for its type.
read_csv(
    [{files}], columns = {{columns}}, auto_detect = false, header = {header}, skip = {skip},
    delim = {delimiter}, quote = {quote}, escape = {quote}, strict_mode = true
)

-- name: store_clean
-- A large file skips _text if no cell is {odd} for the type that its first rows suggest.
CREATE TABLE {table} AS
SELECT ({odd}) OR coalesce({cells}) IS NULL AS _canceis_odd, {columns} FROM (SELECT *, {typed} FROM {rows});
SELECT bool_or(_canceis_odd) FROM {table}

-- name: store_typed
-- For rows that can be read only once. Where some value is {odd}, the {texts} of those that are stay beside it.
CREATE OR REPLACE {table} AS
SELECT CASE WHEN {odd} THEN CAST([{texts}] AS VARCHAR[]) END AS _canceis_odd, {columns} FROM (SELECT {read} FROM {rows})

-- name: odd_rows
CREATE OR REPLACE TEMP TABLE _odd AS FROM {rows} WHERE _canceis_odd IS NOT NULL

-- name: every_line
read_csv([{files}], columns = {'line': 'VARCHAR'}, auto_detect = false, header = false, delim = chr(31), quote = '', escape = '')

-- name: fixed_lines
-- Old programs end a file with Ctrl-Z.
(FROM {rows} WHERE trim(line, ' ' || chr(26)) <> '')

-- name: other_kinds
-- For each place in which a line may say its kind, how many lines have none of the layout's, and the first of them.
SELECT place, count(*) AS total, count(*) FILTER (other) AS lines, min(_canceis_row) FILTER (other) AS first,
    arg_min(code, _canceis_row) FILTER (other) AS code
FROM (SELECT *, NOT list_contains($kinds, code) AS other FROM (SELECT _canceis_row, unnest([{codes}]) AS code, unnest(range({places})) AS place FROM {lines}))
GROUP BY place
ORDER BY lines, place

-- name: long_line
-- The first of another $kind that goes past the layout and the usual length, unless many do.
WITH sizes AS (SELECT {code} AS kind, length(rtrim(line)) AS size, count(*) AS n, min(_canceis_row) AS first FROM {lines} GROUP BY ALL)
SELECT min(first) FROM (
    FROM sizes
    WHERE kind <> $kind
    QUALIFY size > $ends[list_position($kinds, kind)] AND size > min(size) OVER (PARTITION BY kind)
        AND sum(n) OVER (PARTITION BY kind ORDER BY size DESC) <= greatest(1, sum(n) OVER (PARTITION BY kind) // 100)
)

-- name: line_lengths
-- Lines of one length in bytes, and not in characters, come from a program that counts bytes.
SELECT length(line) AS length, count(*) AS lines, min(_canceis_row) AS first, bool_or(suffix(line, ' ')) AS padded,
    count(*) OVER () > 1 AND min(min(strlen(line))) OVER () = max(max(strlen(line))) OVER () AS by_bytes
FROM {lines}
GROUP BY length(line)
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
    THEN replace(CAST(CAST({text} AS DECIMAL(18, 0)) * CAST('1e-{places}' AS DECIMAL(19, {places})) AS VARCHAR), '.', {mark})
    ELSE {text} END

-- name: trimmed
-- trim is slow, and few cells need it.
CASE WHEN contains({text}, ' ') OR contains({text}, chr(160)) OR {text} = ''
    THEN nullif(trim({text}, ' ' || chr(160)), '') ELSE {text} END

-- name: stage
CREATE OR REPLACE TEMP TABLE _text AS SELECT {cells} FROM {rows} WHERE {filled}

-- name: swallowed_rows
-- Each line break comes with a whole row's delimiters. In an address of two lines, a comma has a space after it.
SELECT min(cell)
FROM (SELECT unnest([{texts}]) AS cell FROM {rows} WHERE {broken})
WHERE contains(cell, chr(10))
    AND len(split(cell, $delimiter)) - 1 = ($cells - 1) * (len(regexp_split_to_array(cell, '(\r?\n)+')) - 1)
    AND ($delimiter <> ',' OR $cells > 3 OR regexp_matches(cell, ',\S|\n[^,]*[0-9],'))
