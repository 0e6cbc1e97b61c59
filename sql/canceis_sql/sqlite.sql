-- What SQLite is asked for a load or an export (write_back.sql). All but the last run in SQLite.
-- {rows} is the user's query, {c} a column, and {sent} the value that we have for a {cell} there.

-- name: kind
-- A column's type, and whether it has words among its numbers. Its own import leaves '' for a blank.
CASE WHEN max(typeof({c}) = 'blob') THEN 'BLOB'
    WHEN max(typeof({c}) = 'text') AND total(typeof({c}) = 'text' AND trim({c}) <> '') >= total(typeof({c}) IN ('integer', 'real')) THEN 'TEXT'
    WHEN max(typeof({c}) = 'text' AND ({is_key} OR {c} GLOB '0[0-9]*')) THEN 'TEXT'
    WHEN max(typeof({c}) = 'real') AND max(typeof({c}) = 'integer' AND {c} NOT BETWEEN -9007199254740992 AND 9007199254740992) THEN 'TEXT'
    ELSE iif(max(typeof({c}) = 'real'), 'REAL', 'INTEGER') || iif(max(typeof({c}) = 'text'), ' words', '') END

-- name: rows
-- The driver takes its types from the first row.
SELECT 1 AS example, {examples} UNION ALL SELECT 0, {cells} FROM {rows}

-- name: columns
-- In a strict table, ANY converts nothing.
SELECT c.name, c.type, iif(t.strict AND upper(c.type) = 'ANY', '', c.type)
FROM pragma_table_list AS t, pragma_table_xinfo(t.name, 'main') AS c
WHERE t.schema = 'main' AND t.name = ? COLLATE NOCASE

-- name: misfit
-- A value `v` that is `kept` as another. A decimal comes as text, and a real holds 15 of its digits.
SELECT min(CAST(v AS TEXT)) FROM _canceis_tried
WHERE typeof(kept) <> typeof(v) AND NOT CASE
    WHEN typeof(v) <> 'text' THEN CAST(kept AS NUMERIC) = +v
    WHEN NOT {is_number} THEN CAST(kept AS TEXT) = v
    ELSE CAST(kept AS TEXT) = iif(instr(v, '.'), rtrim(rtrim(v, '0'), '.'), v) OR length(trim(replace(v, '.', ''), '-0')) <= 15
END

-- name: holds_number
-- Among numbers, text was loaded as the number that it spells, or as a blank.
CASE WHEN typeof({cell}) <> 'text' THEN {cell} IS {sent} OR {cell} = CAST({sent} AS NUMERIC)
    WHEN {sent} IS NULL THEN lower(trim({cell}, ' ' || char(160))) IN ({blanks})
    ELSE trim({cell}, ' ' || char(160)) = CAST({sent} AS NUMERIC) END

-- name: moment
-- In UTC, as ISO 8601. A moment which that form would spoil keeps DuckDB's own.
CASE WHEN {whole} AND isfinite({moment}) AND year({moment}) > 0
    THEN strftime(make_timestamp(epoch_us({moment})), '%Y-%m-%dT%H:%M:%S.%f') ELSE CAST({moment} AS VARCHAR) END
