-- One replicate for uncertainty.sql: the recorded steps run again, with fresh seeds, on a copy in memory.
-- Reads audit and spec, and a step's _units and _actions. Gives rows of (variable, area, domain, value, e, v, records):
-- a figure's expectation e and variance v, given all that came before the last step that can change it.
-- {rows} is the variable's table (t0) beside those that it lies in. Its {cells} are c0, the variable; then the columns
-- that make the {domain} and the {area}. A code is a {value} whose {amount} is the weight w; a quantity has only an amount.

-- name: steps
-- The `later` tables and derived columns are hidden from a step, since they could make its bare names ambiguous.
SELECT s AS row,
    ARRAY(SELECT (table_name, variable) FROM audit.variables WHERE step = s.step AND role = 'impute') AS changes,
    (SELECT min(table_name) FROM audit.wdi_levels WHERE step = s.step) AS dwellings,
    ARRAY(
        SELECT (table_name, NULL) FROM spec.tables WHERE loaded_after >= s.sequence
        UNION ALL
        SELECT (table_name, variable) FROM spec.derived JOIN audit.steps USING (step) WHERE sequence > s.sequence
    ) AS later
FROM audit.steps AS s
ORDER BY s.sequence

-- name: user_objects
-- The views and macros that a step's own SQL could name.
SELECT schema_name AS schema, name, is_view, sql
FROM (
    SELECT database_name, schema_name, view_name AS name, true AS is_view, sql FROM duckdb_views() WHERE NOT internal
    UNION ALL
    SELECT database_name, schema_name, function_name, false, macro_definition FROM duckdb_functions() WHERE NOT internal
)
WHERE database_name = current_database() AND NOT list_contains($ours, lower(schema_name)) AND sql IS NOT NULL

-- name: other_schemas
SELECT schema_name
FROM duckdb_schemas()
WHERE database_name = current_database() AND NOT list_contains($ours, lower(schema_name))
ORDER BY schema_name <> current_schema(), schema_name

-- name: work_objects
-- Dropped before each step.
SELECT 'VIEW' AS kind, view_name AS name FROM duckdb_views() WHERE temporary AND NOT internal
UNION ALL
SELECT 'TABLE', table_name FROM duckdb_tables() WHERE temporary

-- name: totals
-- As the tables stand. The {grouped} cells become {texts} only once they are summed.
SELECT {number} AS variable, {area} AS area, {domain} AS domain, {value} AS value, e, 0e0 AS v, records, weight
FROM (
    SELECT e, records, weight, {texts}
    FROM (SELECT fsum({amount}) AS e, count(*) AS records, sum(w) AS weight, {grouped} FROM (SELECT {cells} FROM {rows}) WHERE c0 IS NOT NULL GROUP BY ALL)
)

-- name: own_rows
-- The rows of a step's recipients, before any action is made. {members} joins those of a member table to their {position}.
SELECT id, position, w, {texts}
FROM (
    SELECT r.id, {position} AS position, {cells}
    FROM {rows}
    JOIN (FROM _units SEMI JOIN (FROM _excluded WHERE failed) USING (id)) AS r ON {own_record}
    {members}
)

-- name: cell_after
-- NULL where the action leaves the cell alone. One that empties it has a change with no value.
list_filter(changes, lambda change: change.variable = {variable} AND change.position = {position})[1]

-- name: moments
-- What a step's actions add to those totals: the mean and variance of each record's own total of value times domain
-- indicator. One action sets several members together, and may move them between domains, so cells cannot be added.
-- It is run for the records from {first} to {last}, which are those of _own_rows.
-- A cell is {moving} if an action can change it, else {fixed}. Each of {cells_after} is its cell_after, or as it was.
WITH own AS (SELECT dense_rank() OVER (ORDER BY {fixed}) AS place, * FROM _own_rows),
theirs AS NOT MATERIALIZED (FROM _actions WHERE id BETWEEN {first} AND {last}),
actions AS (
    SELECT id, number, action.probability AS p, action.changes AS changes FROM theirs WHERE p IS NOT NULL
    UNION ALL
    -- The record as it stands, which the totals already hold.
    SELECT id, 0, 0, NULL FROM theirs WHERE action.chosen
),
totals AS (
    SELECT id, number, p, place, fsum({amount}) AS total, {moving}
    FROM (SELECT id, number, p, place, {cells_after} FROM own AS o JOIN actions USING (id))
    WHERE c0 IS NOT NULL
    GROUP BY ALL
),
moments AS (
    SELECT id, place, sum(p * total) AS mean, sum(p * total * total) AS square,
        coalesce(sum(total) FILTER (number = 0), 0) AS standing, {moving}
    FROM totals
    GROUP BY ALL
),
sums AS (
    SELECT place, fsum(mean - standing) AS e,
        fsum(CASE WHEN square - mean * mean > 1e-13 * square THEN square - mean * mean ELSE 0 END) AS v, {moving}
    FROM moments
    GROUP BY ALL
)
SELECT {number} AS variable, {area} AS area, {domain} AS domain, {value} AS value, e, v, CAST(0 AS BIGINT) AS records, 0e0 AS weight
FROM sums
JOIN (SELECT DISTINCT place, {fixed} FROM own) USING (place)
