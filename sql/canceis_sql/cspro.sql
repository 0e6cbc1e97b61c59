-- Reading CSPro's data, and writing its text form. {text} is the characters of one item, and {value} its value.
-- {lines} is `lines`. {case} is the text of a line's first level of ids, and {ids} that of all the record's levels.

-- name: lines
-- trim is slow, and few lines need it.
(
    SELECT *, length(if(suffix(written, ' '), rtrim(written, ' '), written)) AS used,
        CASE WHEN prefix(written, '~') THEN 0 ELSE coalesce({as_written}, list_position([{codes}], trim({code}, ' '))) END AS kind
    FROM (SELECT {number} AS number, line AS written, line || repeat(' ', {blanks}) AS line FROM {rows} AS t)
    WHERE written <> '' AND written <> chr(26)
)

-- name: survey
SELECT list(DISTINCT kind) AS kinds, {counts} FROM {lines}

-- name: first_line
SELECT number, line, written FROM {lines} WHERE {test} ORDER BY number LIMIT 1

-- name: odd_cases
-- A `run` of lines ends where another case begins. The {fellows} are the records of the level of the record {own}.
CREATE OR REPLACE TEMP TABLE _odd_cases AS
WITH marked AS (
    SELECT kind, hash({ids}) AS node, hash(line) AS content, hash({case}) AS "case", lag("case") OVER () AS before
    FROM {lines} WHERE kind > 0
),
runs AS (SELECT *, count(nullif("case" IS DISTINCT FROM before, false)) OVER (ROWS UNBOUNDED PRECEDING) AS run FROM marked),
nodes AS (
    SELECT node, count(*) FILTER (kind = {own}) AS lines, bit_xor(content) FILTER (kind = {own}) AS unpaired,
        min(run) FILTER (kind = {own}) < max(run) FILTER (kind = {own}) AS parted,
        count(*) FILTER ({is_single}) AS singles, bit_or(CAST(1 AS UBIGINT) << (kind % 64)) FILTER (kind < 64) AS kinds
    FROM runs WHERE kind IN ({fellows}) GROUP BY node
)
SELECT node, singles > bit_count(kinds & {single}::UBIGINT) AS adjoining, parted OR adjoining AS twice,
    unpaired = 0 AND twice IS NOT true AS doubled, lines > {maximum} AND twice IS NOT true AS crowded,
    kinds & {required}::UBIGINT <> {required} AS lacking
FROM nodes
WHERE twice OR doubled OR crowded OR lacking

-- name: occurrences
-- Windows with no partition stream. Where two copies of a case are {adjoining}, a line of another record parts them.
(
    WITH marked AS (
        SELECT line, kind, hash({ids}) AS node, hash({case}) AS "case", lag("case") OVER () AS before,
            lag(kind) OVER () AS kind_before
        FROM {lines} WHERE kind > 0
    ),
    runs AS (SELECT *, count(nullif("case" IS DISTINCT FROM before, false)) OVER (ROWS UNBOUNDED PRECEDING) AS run FROM marked),
    own AS (
        SELECT line, row_number() OVER () AS place, node, kind_before <> kind AS resumes, hash(node, run) AS copy,
            lag(copy) OVER () AS copy_before
        FROM runs WHERE kind = {own}
    )
    SELECT line, place + 1 - last_value(start IGNORE NULLS) OVER (ROWS UNBOUNDED PRECEDING) AS occurrence
    FROM (SELECT *, CASE WHEN copy IS DISTINCT FROM copy_before OR resumes AND {adjoining} THEN place END AS start FROM own)
)

-- name: alpha
nullif(nfc_normalize(replace(rtrim({text}, ' '), '␤', chr(10))), '')

-- name: whole
-- A number stands at the right. {digits} tells that its piece of the line has nothing but digits and blanks.
CASE WHEN NOT suffix({text}, ' ') AND ({digits} OR regexp_full_match({text}, ' *[-+]?[0-9]+')) THEN TRY_CAST({text} AS BIGINT) END

-- name: fraction
CASE WHEN regexp_full_match({text}, ' *[-+]?[0-9]+') THEN TRY_CAST({text} AS DOUBLE) / {scale}
    WHEN regexp_full_match({text}, ' *[-+]?[0-9]*[.,][0-9]+') THEN TRY_CAST(replace({text}, ',', '.') AS DOUBLE) END

-- name: case_counts
-- In the SQLite of a .csdb file.
SELECT count(CASE WHEN deleted <> 0 THEN 1 END), count(CASE WHEN partial THEN 1 END), min(CASE WHEN partial THEN "key" END)
FROM (SELECT *, deleted = 0 AND coalesce(partial_save_mode, '') NOT IN ('', '0') AS partial FROM cases)

-- name: stored_whole
CASE WHEN regexp_full_match({text}, ' *[-+]?[0-9]+([.]0)? *') THEN TRY_CAST({text} AS BIGINT) END

-- name: stored_fraction
-- CSPro keeps a special value that has no code as a number of over 50 digits.
CASE WHEN abs(TRY_CAST({text} AS DOUBLE)) < 1e50 THEN TRY_CAST({text} AS DOUBLE) END

-- name: rounded
TRY_CAST({value} AS DECIMAL(38, {decimals}))

-- name: written_alpha
CASE WHEN length(rtrim(CAST({value} AS VARCHAR), ' ')) <= {length} AND NOT regexp_matches(CAST({value} AS VARCHAR), '[\r\x00\x1f]')
    THEN rpad(replace(CAST({value} AS VARCHAR), chr(10), '␤'), {length}, ' ') END

-- name: written_number
-- {number} is the value with the item's decimals, and {digits} its text with no sign and no zero in front.
CASE WHEN length({digits}) + CAST({number} < 0 AS INTEGER) <= {length}
    AND abs(TRY_CAST({value} AS DOUBLE) - CAST({number} AS DOUBLE)) <= {slack} + abs(CAST({number} AS DOUBLE)) * 1e-15
    THEN CASE WHEN {zero_fill} THEN if({number} < 0, '-' || lpad({digits}, {length} - 1, '0'), lpad({digits}, {length}, '0'))
        ELSE lpad(concat(if({number} < 0, '-', ''),
            if(prefix({digits}, '.') AND length({digits}) + CAST({number} < 0 AS INTEGER) < {length}, '0', ''), {digits}), {length}, ' ')
    END
END

-- name: source_lines
-- From here on, writing. `place` is a line's among those of its record, and so its row of the responses.
CREATE OR REPLACE TEMP TABLE _source AS
SELECT number, kind, written, row_number() OVER (PARTITION BY kind ORDER BY number) AS place FROM {lines}

-- name: no_source_lines
CREATE OR REPLACE TEMP TABLE _source (number BIGINT, kind INTEGER, written VARCHAR, place BIGINT)

-- name: out
-- `added` is the order of a line that the source does not have.
CREATE OR REPLACE TEMP TABLE _out (number BIGINT, kind INTEGER, added BIGINT, line VARCHAR)

-- name: carried
INSERT INTO _out SELECT number, kind, NULL, written FROM _source WHERE NOT list_contains(CAST($edited AS INTEGER[]), kind)

-- name: first_rows
(FROM {rows} WHERE _canceis_row NOT IN (SELECT row_number FROM audit.duplicates WHERE table_name = {table_name}))

-- name: edited_rows
-- The rows p of a table, with their responses r and their lines. {texts} has the characters of each item that is due.
CREATE OR REPLACE TEMP TABLE _edited AS
SELECT s.number, r._canceis_row AS place, s.written, {texts}
FROM {processing} AS p
LEFT JOIN {response} AS r ON {same_row}
LEFT JOIN (FROM _source WHERE kind = {kind}) AS s ON s.place = r._canceis_row

-- name: edited_lines
-- With no source, the rows are numbered from {offset} in the order of their responses.
INSERT INTO _out
SELECT coalesce(number, {offset} + place), {kind}, CASE WHEN place IS NULL THEN row_number() OVER (PARTITION BY place IS NULL ORDER BY {order}) END,
    CASE WHEN written IS NOT NULL AND NOT ({touched}) THEN written ELSE rtrim(line, ' ') END
FROM {lines}

-- name: cases
-- A case keeps the order of its lines, unless some are new or it has no source: then it has that of the dictionary.
CREATE OR REPLACE TEMP TABLE _cased AS
WITH keyed AS (SELECT *, line || repeat(' ', {blanks}) AS filled FROM _out)
SELECT number, kind, added, line, if(kind = 0, concat('~', number), {case}) AS "case", {node} AS node FROM keyed

-- name: odd_counts
SELECT min("case") FILTER (lines > [{maxima}][kind] AND grown) AS "case", arg_min(kind, "case") FILTER (lines > [{maxima}][kind] AND grown) AS kind
FROM (SELECT "case", kind, count(*) AS lines, count(added) > 0 AS grown FROM _cased WHERE kind > 0 GROUP BY "case", node, kind)

-- name: lacking
SELECT count(*) AS count, min("case") AS example
FROM (SELECT "case" FROM _cased WHERE kind > 0 GROUP BY "case" HAVING count(*) FILTER (kind = {kind}) = 0)

-- name: first_in_source
SELECT "case", min(number) AS first, 0 AS second FROM _cased GROUP BY "case"

-- name: first_in_tables
-- Cases go by their ids if every record has them so. Else one that lacks the first record, whose numbers are under
-- 2^40, follows the case before it.
WITH firsts AS (SELECT "case", min(number) AS own FROM _cased GROUP BY "case"),
placed AS (
    SELECT "case", own, number, "case" < lag("case") OVER in_record AS unsorted,
        last_value(CASE WHEN own < 2 ^ 40 THEN own END IGNORE NULLS) OVER in_record AS anchor
    FROM _cased JOIN firsts USING ("case")
    WHERE number IS NOT NULL
    WINDOW in_record AS (PARTITION BY kind ORDER BY number)
),
sorting AS (SELECT coalesce(bool_or(unsorted), false) AS unsorted FROM placed)
SELECT "case", if(sorting.unsorted, coalesce(anchor, 0), 0) AS first, if(sorting.unsorted, own, 0) AS second
FROM placed, sorting
WHERE number = own

-- name: in_order
SELECT line
FROM _cased
JOIN (SELECT "case", {anew} OR count(added) > 0 AS anew FROM _cased GROUP BY "case") USING ("case")
LEFT JOIN ({first}) USING ("case")
ORDER BY first NULLS LAST, second, "case", if(anew, node, NULL), if(anew, kind, NULL), number NULLS LAST, added
