-- Sets the cells that steps changed beside their truth. Reads audit, and _truth: the user's true values, by key.
-- Makes _pairs (unit, member, variable, truth, imputed), all text. assess/agreement.py scores their two-way tables.

-- name: changed_cells
-- Those that are still there, and that a truth deck was not the last to change. Given a $deck, only the cells that it
-- could damage count, and their truth is what they held before it.
CREATE OR REPLACE TEMP TABLE _pairs AS
SELECT unit, member, variable,
    first(old_value ORDER BY sequence) AS truth,
    last(new_value ORDER BY sequence, operation <> 'delete') AS imputed
FROM audit.changes
JOIN audit.steps USING (step)
WHERE table_name = $table_name AND sequence >= $since AND reason <> 'derived'
GROUP BY unit, member, variable
HAVING last(method ORDER BY sequence) <> 'truth_deck' AND imputed IS NOT NULL AND ($deck IS NULL OR (
    unit IN (SELECT unit FROM audit.units WHERE step = $deck)
    AND variable IN (SELECT variable FROM audit.variables WHERE step = $deck AND table_name = $table_name)
))

-- name: true_values
-- Without a deck. {truth} is the cell of t that c.variable names.
CREATE OR REPLACE TEMP TABLE _pairs AS
SELECT c.* REPLACE ({truth} AS truth) FROM _pairs AS c JOIN _truth AS t ON c.unit = {unit} AND c.member IS NOT DISTINCT FROM {member}

-- name: two_way_table
-- Of one variable, in its own type, where both values are {known}.
SELECT {truth} AS truth, {imputed} AS imputed, count(*) AS n
FROM _pairs
WHERE variable = $variable AND {known}
GROUP BY ALL
ORDER BY ALL

-- name: last_change
-- The step whose undoing takes an unlabelled score with it.
SELECT arg_max(step, sequence) FROM audit.steps WHERE step IN (SELECT step FROM audit.changes WHERE table_name = $table_name)
