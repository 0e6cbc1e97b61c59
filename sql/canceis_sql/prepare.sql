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

-- name: counts
SELECT (SELECT count(*) FROM (SELECT DISTINCT {unit} FROM {table})) AS units,
    (SELECT count(DISTINCT unit) FROM audit.changes WHERE step = $step) AS imputed,
    (SELECT count(*) FROM {table}) AS cells;
