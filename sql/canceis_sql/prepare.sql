-- Derivations and updates: the user's own SQL decides the values of a {table}, and the cells that differ are audited.
-- Makes _derived and _changes. An update runs on the table itself, after a copy of the columns that it sets.

-- name: elsewhere
-- The schema in which the caller finds a table of this bare name, unless that is the working copy.
SELECT nullif(arg_min(table_schema, list_position(current_schemas(true)[2:], table_schema)), 'processing')
FROM information_schema.tables
WHERE lower(table_name) = lower($name) AND in_search_path(table_catalog, table_schema) AND table_catalog <> 'temp';

-- name: derive
CREATE OR REPLACE TEMP TABLE _derived AS SELECT {keys}, {expression} AS {column} FROM {table};

-- name: misfit
-- A value of the {computed} type that the column's {stored} type would change or cannot hold.
SELECT min(CAST({column} AS VARCHAR))
FROM _derived
WHERE TRY_CAST(TRY_CAST({column} AS {stored}) AS {computed}) IS DISTINCT FROM {column};

-- name: differences
-- Between two versions of the table. {cells} has, for each column, its name and new value if it differs, or else NULL.
CREATE OR REPLACE TEMP TABLE _changes AS
SELECT $table_name AS table_name, unit, member, cell.variable, cell.new_value, $reason AS reason,
    CAST(NULL AS VARCHAR) AS donor, CAST(NULL AS VARCHAR) AS donor_member
FROM (
    SELECT {unit} AS unit, {member} AS member, unnest([{cells}]) AS cell
    FROM {after} AS after
    JOIN {before} AS before USING ({keys})
    WHERE {differs}
)
WHERE cell IS NOT NULL;

-- name: audit_rows
-- After a DELETE or an INSERT: every cell of the {rows} whose key the {others} lack.
INSERT INTO audit.changes BY NAME
SELECT $step AS step, $table_name AS table_name, {unit} AS unit, {member} AS member, unnest([{columns}]) AS variable,
    unnest([{values}]) AS {side}, 'updated' AS reason, $operation AS operation
FROM {rows} AS t
ANTI JOIN {others} AS other USING ({keys});

-- name: repeated_key
SELECT min({key}) FROM (SELECT {keys} FROM {t} GROUP BY ALL HAVING count(*) > 1) AS t;

-- name: left_pointing
-- The pointers that named a member {before}, and do not {now}.
SELECT count(*) AS cells, min({unit}) AS unit FROM {table} AS t WHERE {before} AND {now} IS NOT true;

-- name: counts
SELECT (SELECT count(*) FROM (SELECT DISTINCT {unit} FROM {table})) AS units,
    (SELECT count(DISTINCT unit) FROM audit.changes WHERE step = $step) AS imputed,
    (SELECT count(*) FROM {table}) AS cells;
