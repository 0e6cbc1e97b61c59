-- name: derive
CREATE OR REPLACE TEMP TABLE _derived AS SELECT {keys}, {expression} AS {column} FROM {table}

-- name: misfit
-- A value that the column's type would change or cannot hold.
SELECT min(CAST({column} AS VARCHAR))
FROM _derived
WHERE TRY_CAST(TRY_CAST({column} AS {stored}) AS {computed}) IS DISTINCT FROM {column}

-- name: differences
-- The cells in which `after` differs from `before`. Both have the table's keys.
CREATE OR REPLACE TEMP TABLE _changes AS
SELECT $table_name AS table_name, unit, member, cell.variable, cell.new_value, $reason AS reason,
    CAST(NULL AS VARCHAR) AS donor, CAST(NULL AS VARCHAR) AS donor_member
FROM (
    SELECT {unit} AS unit, {member} AS member, unnest([{cells}]) AS cell
    FROM {after} AS after
    JOIN {before} AS before USING ({keys})
    WHERE {differs}
)
WHERE cell IS NOT NULL

-- name: counts
SELECT (SELECT count(*) FROM (SELECT DISTINCT {unit} FROM {table})) AS units,
    (SELECT count(DISTINCT unit) FROM audit.changes WHERE step = $step) AS imputed,
    (SELECT count(*) FROM {table}) AS cells

-- name: elsewhere
-- The schema in which the caller finds a table of this bare name, unless that is the working copy.
SELECT nullif(arg_min(table_schema, list_position(current_schemas(true)[2:], table_schema)), 'processing')
FROM information_schema.tables
WHERE lower(table_name) = lower($name) AND in_search_path(table_catalog, table_schema) AND table_catalog <> 'temp'

-- name: deck_cells
-- The cells of one variable that the deck damages: blanked, or given the value of another passed record.
WITH cells AS (
    SELECT id, {position} AS position, {text} AS text,
        md5_number_lower(concat({salt}, {unit}, chr(31), {position})) AS luck,
        row_number() OVER (ORDER BY id, {position}) - 1 AS turn
    FROM {rows}
    WHERE id NOT IN (SELECT id FROM _unfit) AND {text} IS NOT NULL
),
hit AS (
    SELECT *, (luck >> 32) / 4294967296 AS share, (luck & 4294967295) % (SELECT count(*) FROM cells) AS other
    FROM cells
    WHERE share < {blank} + {corrupt}
)
SELECT hit.id, 1 AS number, true AS chosen, {variable} AS variable, hit.position, NULL AS donor, NULL AS donor_position,
    CASE WHEN share >= {blank} THEN cells.text END AS value
FROM hit
JOIN cells ON cells.turn = hit.other

-- name: deck_units
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, {unit} AS unit, {size} AS size,
    CASE WHEN id IN (SELECT id FROM _cells) THEN 'failed' ELSE 'passed' END AS status
FROM _units AS u
WHERE id NOT IN (SELECT id FROM _unfit)
