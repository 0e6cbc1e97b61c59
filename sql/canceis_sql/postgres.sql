-- What PostgreSQL is asked before a load or an export (write_back.sql). All but the last run on the server.
-- {rows} is the user's query, {c} a column, and $1 a table's quoted name.

-- name: types
-- Each column's declared type, and what lies under its domains and its array.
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

-- name: query_columns
-- Its {columns} are those of a query, which is not run.
SELECT types.place, '' AS title, CAST(types.type AS oid) AS type, -1 AS modifier
FROM (SELECT) AS one
LEFT JOIN (SELECT * FROM {rows} LIMIT 0) AS q ON true,
    unnest(CAST(ARRAY[{types}] AS regtype[])) WITH ORDINALITY AS types(type, place)

-- name: table_columns
-- Or those of a table.
SELECT attnum AS place, attname AS title, atttypid AS type, atttypmod AS modifier
FROM pg_attribute
WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped

-- name: digits
-- The most digits before the point, after it, after it that count, and in all; and any NaN or infinity.
ARRAY[
    coalesce(max(length(ltrim(split_part({text}, '.', 1), '-0'))), 0),
    coalesce(max(length(split_part({text}, '.', 2))), 0),
    coalesce(max(length(rtrim(split_part({text}, '.', 2), '0'))), 0),
    coalesce(max(length(btrim(replace({text}, '.', ''), '-0'))), 0),
    count(*) FILTER (WHERE {text} IN ('NaN', 'Infinity', '-Infinity'))
]

-- name: odd_array
-- Whether a list would lose an array's shape, its bounds or an infinite date.
bool_or(array_ndims({c}) > 1 OR array_lower({c}, 1) <> 1 OR {infinite})

-- name: settings
-- Reals keep all their digits as text, an interval's sign is each field's own, and no wait is endless.
SELECT set_config('extra_float_digits', '3', true),
    set_config('IntervalStyle', 'postgres', true),
    set_config('lock_timeout', coalesce(nullif(current_setting('lock_timeout'), '0'), CAST({milliseconds} AS text)), true)

-- name: schema
SELECT CAST(nspname AS text) FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = relnamespace WHERE c.oid = to_regclass($1)

-- name: occupant
-- Partitions are dropped with their table.
SELECT CASE WHEN relkind IN ('v', 'm') THEN 'view'
    WHEN relkind NOT IN ('r', 'p') THEN 'sequence, index, type or foreign table'
    WHEN EXISTS (
        SELECT FROM pg_partition_tree(c.oid) JOIN pg_class AS part ON part.oid = relid WHERE part.relnamespace <> c.relnamespace
    ) THEN 'table with partitions in another schema'
    ELSE 'table' END
FROM pg_class AS c
WHERE c.oid = to_regclass($1)

-- name: in_utc
CASE WHEN isfinite({moment}) THEN CAST(make_timestamp(epoch_us({moment})) AS VARCHAR) || '+00' ELSE CAST({moment} AS VARCHAR) END
