-- Scores a step on twins (twins.sql), whose hidden cells have a known truth.
-- Each `run` hides some twins' cells in a copy, and replays the steps twice: the two draws give the CRPS.
-- Reads audit, here and in the copy. assess/trial.py makes the scores.

-- name: filling
-- The steps that filled a blank, or had a dwelling to fill.
SELECT step FROM audit.changes
WHERE operation = 'update' AND reason NOT IN ('derived', 'replaced') AND (old_value IS NULL OR reason IN ('missing', 'invalid'))
UNION
SELECT step FROM audit.wdi_recipients

-- name: truth_then
-- The _hidden cells, each with the value that it had until a step after this one changed it, as by a recode.
SELECT h.* REPLACE (if(c.variable IS NULL OR h.truth IS NULL, h.truth, c.old_value) AS truth)
FROM _hidden AS h
LEFT JOIN (
    SELECT table_name, unit, member, variable, arg_min_null(old_value, sequence) AS old_value
    FROM audit.changes JOIN (SELECT step, sequence FROM audit.steps) USING (step)
    WHERE sequence > $sequence AND operation = 'update' AND unit IN (SELECT unit FROM _hidden)
    GROUP BY ALL
) AS c ON c.table_name = h.table_name AND c.unit = h.unit AND c.member IS NOT DISTINCT FROM h.member AND c.variable = h.variable

-- name: drawn
-- In the copy: what the step gave each _hidden cell that no earlier one had filled. NULL if it gave nothing.
-- A {skippable} cell that stays empty in a resolved unit was routed past, and has no row.
SELECT run, table_name, unit, member, variable, truth, weight, new_value AS imputed
FROM (
    SELECT h.*, any_value(c.new_value) FILTER (c.step = $step) AS new_value,
        count(c.new_value) FILTER (c.step <> $step AND c.reason <> 'derived') AS earlier
    FROM _hidden AS h
    LEFT JOIN audit.changes AS c ON c.operation = 'update' AND c.table_name = h.table_name AND c.unit = h.unit
        AND c.member IS NOT DISTINCT FROM h.member AND c.variable = h.variable
    WHERE run = {run} AND truth IS NOT NULL
    GROUP BY ALL
)
WHERE new_value IS NOT NULL OR (earlier = 0 AND (
    NOT ({skippable}) OR unit IN (SELECT unit FROM audit.outcomes WHERE step = $step AND status = 'unresolved')
))

-- name: rows
-- How many rows of a table lie in each of a run's _hidden dwellings, unless the step left it {unresolved}.
SELECT run, $table_name AS table_name, twin AS unit, CAST(NULL AS VARCHAR) AS member, '' AS variable, weight,
    if({unresolved}, NULL, CAST(coalesce(n, 0) AS VARCHAR)) AS value
FROM _hidden
LEFT JOIN (SELECT {unit} AS twin, count(*) AS n FROM {table} AS t GROUP BY ALL) USING (twin)
WHERE run = {run}

-- name: left_unresolved
twin NOT IN (SELECT unit FROM audit.outcomes WHERE step = {step} AND status = 'imputed')

-- name: with_truth
SELECT c.* EXCLUDE (value), c.value AS imputed, t.value AS truth FROM _counted AS c JOIN _true AS t USING (table_name, unit)

-- name: paired
-- One variable's cells, in its own type.
SELECT {truth} AS truth, {one} AS one, {other} AS other, weight
FROM (
    SELECT truth, weight, any_value(imputed) FILTER (draw = 0) AS one, any_value(imputed) FILTER (draw = 1) AS other
    FROM _drawn
    WHERE table_name = $table_name AND variable = $variable
    GROUP BY run, unit, member, truth, weight
    HAVING count(DISTINCT draw) = 2
)
WHERE {known}
ORDER BY ALL
