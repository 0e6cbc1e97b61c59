-- name: delete
DELETE FROM {target} AS t WHERE EXISTS (SELECT 1 FROM {rows} WHERE o.operation = 'delete' AND {same_row})

-- name: insert
INSERT INTO {target} ({columns}) SELECT {values} FROM {rows} WHERE o.operation = 'insert' ORDER BY s.id

-- name: update
UPDATE {target} AS t SET {assignments} FROM {rows} WHERE o.operation = 'update' AND {same_row}

-- name: unfit_interval
-- Parquet keeps an interval as months, days and 32 bits of milliseconds, none of them negative.
CAST({value} AS VARCHAR) LIKE '%-%' OR microsecond({value}) % 1000 <> 0 OR hour({value}) >= 1193

-- name: postgres_settings
-- Run by PostgreSQL. Reals keep all their digits as text, an interval's sign is each field's own, and no wait is endless.
SELECT set_config('extra_float_digits', '3', true),
    set_config('IntervalStyle', 'postgres', true),
    set_config('lock_timeout', coalesce(nullif(current_setting('lock_timeout'), '0'), CAST({milliseconds} AS text)), true)

-- name: postgres_place
SELECT CAST(nspname AS text) FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = relnamespace WHERE c.oid = to_regclass($1)

-- name: postgres_occupant
-- Run by PostgreSQL. Partitions are dropped with their table.
SELECT CASE WHEN relkind IN ('v', 'm') THEN 'view'
    WHEN relkind NOT IN ('r', 'p') THEN 'sequence, index, type or foreign table'
    WHEN EXISTS (
        SELECT FROM pg_partition_tree(c.oid) JOIN pg_class AS part ON part.oid = relid WHERE part.relnamespace <> c.relnamespace
    ) THEN 'table with partitions in another schema'
    ELSE 'table' END
FROM pg_class AS c
WHERE c.oid = to_regclass($1)

-- name: postgres_columns
SELECT attnum AS place, attname AS title, atttypid AS type, atttypmod AS modifier
FROM pg_attribute
WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped

-- name: postgres_item
coalesce('"' || replace(replace({text}, '\', '\\'), '"', '\"') || '"', 'NULL')

-- name: postgres_array
'{' || array_to_string(list_transform({list}, lambda item: {item}), ',') || '}'

-- name: in_utc
CASE WHEN isfinite({moment}) THEN CAST(make_timestamp(epoch_us({moment})) AS VARCHAR) || '+00' ELSE CAST({moment} AS VARCHAR) END

-- name: sqlite_columns
-- Run by SQLite. In a strict table, ANY converts nothing.
SELECT c.name, c.type, iif(t.strict AND upper(c.type) = 'ANY', '', c.type)
FROM pragma_table_list AS t, pragma_table_xinfo(t.name, 'main') AS c
WHERE t.schema = 'main' AND t.name = ? COLLATE NOCASE

-- name: sqlite_moment
-- In UTC, as ISO 8601. A moment which that form would spoil keeps DuckDB's own.
CASE WHEN {whole} AND isfinite({moment}) AND year({moment}) > 0
    THEN strftime(make_timestamp(epoch_us({moment})), '%Y-%m-%dT%H:%M:%S.%f') ELSE CAST({moment} AS VARCHAR) END

-- name: sqlite_misfit
-- Run by SQLite: a value `v` that is `kept` as another. A decimal comes as text, and a real holds 15 of its digits.
SELECT min(CAST(v AS TEXT)) FROM _canceis_tried
WHERE typeof(kept) <> typeof(v) AND NOT CASE
    WHEN typeof(v) <> 'text' THEN CAST(kept AS NUMERIC) = +v
    WHEN NOT {is_number} THEN CAST(kept AS TEXT) = v
    ELSE CAST(kept AS TEXT) = iif(instr(v, '.'), rtrim(rtrim(v, '0'), '.'), v) OR length(trim(replace(v, '.', ''), '-0')) <= 15
END

-- name: sqlite_holds_number
-- Run by SQLite. Among numbers, text was loaded as the number that it spells, or as a blank.
CASE WHEN typeof({cell}) <> 'text' THEN {cell} IS {sent} OR {cell} = CAST({sent} AS NUMERIC)
    WHEN {sent} IS NULL THEN lower(trim({cell}, ' ' || char(160))) IN ({blanks})
    ELSE trim({cell}, ' ' || char(160)) = CAST({sent} AS NUMERIC) END

-- name: sheet_days
-- A sheet counts days, to the millisecond and up to the year 9999. Any other date or duration is text.
CASE WHEN {value} IS NULL THEN struct_pack(days := CAST(NULL AS DOUBLE), text := CAST(NULL AS VARCHAR))
    WHEN NOT {finite} OR epoch({value}) / 86400 < {low} OR epoch({value}) / 86400 >= 2932897
        THEN struct_pack(days := NULL, text := CAST({value} AS VARCHAR))
    WHEN epoch_us({value}) % 1000 <> 0 THEN struct_pack(days := NULL, text := CAST({value} AS VARCHAR))
    ELSE struct_pack(days := epoch({value}) / 86400 + {shift}, text := NULL) END

-- name: rows
-- `due` has a digit for each column that is sent.
SELECT id, CAST(is_new AS INTEGER) AS is_new, CAST(is_expected AS INTEGER) AS is_expected, concat({due}) AS due, {keys}
FROM _compared

-- name: words
-- The cells that were loaded as blanks because they did not fit their column's type.
SELECT {words}
FROM (
    SELECT _canceis_id AS id, u.variable, u.value
    FROM (SELECT id AS _canceis_id, {keys} FROM _compared) AS t
    JOIN audit.unparsed AS u ON u.table_name = {table_name} AND u.unit = {unit} AND u.member IS NOT DISTINCT FROM {member}
) AS u
GROUP BY id

-- name: lost
SELECT min(CAST({value} AS VARCHAR)) FROM _compared WHERE {due} AND {lost}

-- name: found
-- Run by the server: each row that is there, its first cell that another has changed, and whether it needs writing.
CREATE TEMP TABLE _canceis_found AS
SELECT s.id, CASE {conflicts} END AS conflict, CASE {stale} ELSE 0 END AS stale
FROM {target} AS t
JOIN _canceis_rows AS s ON {same_row}
{versions}
{lock}

-- name: conflicts
-- Run by the server: the first rows at fault, and how many there are. -1 is a deleted row, and -2 a repeated key.
SELECT id, fault, count(*) OVER ()
FROM (
    SELECT id, CASE WHEN count(*) > 1 THEN -2 ELSE min(conflict) END AS fault FROM _canceis_found GROUP BY id
    UNION ALL
    SELECT id, -1 FROM ({absent}) AS s WHERE is_expected = 1
) AS faults
WHERE {which}
ORDER BY id
LIMIT 5

-- name: absent
SELECT s.* FROM _canceis_rows AS s LEFT JOIN _canceis_found AS f ON f.id = s.id WHERE f.id IS NULL

-- name: operations
-- Run by the server: the rows to delete, update and insert.
CREATE TEMP TABLE _canceis_operations AS
SELECT s.id, CASE WHEN f.id IS NULL THEN 'insert' WHEN s.is_new = 0 THEN 'delete' ELSE 'update' END AS operation
FROM _canceis_rows AS s
LEFT JOIN _canceis_found AS f ON f.id = s.id
WHERE CASE WHEN f.id IS NULL THEN s.is_new = 1 AND s.is_expected = 0 ELSE s.is_new = 0 OR f.stale = 1 END

-- name: fingerprint
SELECT concat(count(*), ':', sum(hash({cells}))) FROM {table}

-- name: compared_cell
{new} AS new{n},
{old} AS loaded{n},
CASE WHEN map_contains(w.cells, {c}) THEN {recorded} ELSE {old} END AS ours{n},
p.here IS NULL OR r.here IS NULL OR {new} IS DISTINCT FROM {old} OR coalesce(map_contains(w.cells, {c}), w.here, false) AS due{n}

-- name: compared
-- Each cell as it is now, as it was loaded, and as the last export left it; and whether it is due to be written.
CREATE OR REPLACE TEMP TABLE _compared AS
SELECT row_number() OVER (ORDER BY {keys}) AS id,
    p.here IS NOT NULL AS is_new,
    r.here IS NOT NULL AS is_loaded,
    w.cells IS NOT NULL AS is_ours,
    -- No export has seen the row absent, so it must be there.
    p.here IS NOT NULL AND r.here IS NOT NULL AND (w.here IS NULL OR w.cells IS NOT NULL) AS is_expected,
    {columns}
FROM {processing} AS p
FULL JOIN {loaded} AS r USING ({keys})
FULL JOIN (
    SELECT true AS here, {recorded_keys}, cells
    FROM audit.written_back AS w
    WHERE target = $target AND table_name = $table_name AND responses = $responses
) AS w USING ({keys})
WHERE p.here IS NULL OR r.here IS NULL OR w.here OR {differs}

-- name: forget
DELETE FROM audit.written_back WHERE target = $target AND ($anew OR table_name = $table_name AND responses = $responses)

-- name: record
INSERT INTO audit.written_back
SELECT $target, $table_name, $responses, key, CASE WHEN is_new THEN map_from_entries(cells) END
FROM (
    SELECT is_new, is_loaded, map_from_entries([{keys}]) AS key,
        list_filter(CAST([{cells}] AS STRUCT(variable VARCHAR, value VARCHAR)[]), lambda cell: cell IS NOT NULL) AS cells
    FROM _compared
)
WHERE is_new <> is_loaded OR is_new AND len(cells) > 0
