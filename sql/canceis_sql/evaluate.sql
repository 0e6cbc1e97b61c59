-- Sets the cells that steps changed beside their truth. Reads audit, and _truth: the user's true values, by key.
-- Makes _pairs (unit, member, variable, truth, imputed), all text. assess/agreement.py scores their two-way tables.

-- name: changed_cells
-- Those that are still there. One is not `mended` if a truth deck was the last to change it. Given a $deck, only the cells
-- that it could damage count, and their truth is what they held before it.
CREATE OR REPLACE TEMP TABLE _pairs AS
SELECT unit, member, variable,
    first(old_value ORDER BY sequence) AS truth,
    last(new_value ORDER BY sequence, operation <> 'delete') AS imputed,
    last(method ORDER BY sequence) <> 'truth_deck' AS mended
FROM audit.changes
JOIN audit.steps USING (step)
WHERE table_name = $table_name AND sequence >= $since AND reason <> 'derived'
GROUP BY unit, member, variable
HAVING last(operation ORDER BY sequence, operation <> 'delete') <> 'delete' AND ($deck IS NULL OR (
    unit IN (SELECT unit FROM audit.units WHERE step = $deck)
    AND variable IN (SELECT variable FROM audit.variables WHERE step = $deck AND table_name = $table_name)
))

-- name: true_values
-- Without a deck. {truth} is the cell of t that c.variable names.
CREATE OR REPLACE TEMP TABLE _pairs AS
SELECT c.* REPLACE ({truth} AS truth) FROM _pairs AS c JOIN _truth AS t ON c.unit = {unit} AND c.member IS NOT DISTINCT FROM {member}

-- name: two_way_table
-- Of one variable, in its own type, where both values are {known}. That of a skipped cell is NULL.
SELECT if(truly_skipped, NULL, {truth}) AS truth, if(skipped, NULL, {imputed}) AS imputed, count(*) AS n
FROM (SELECT *, {truly_skipped} AS truly_skipped, {skipped} AS skipped FROM _pairs WHERE variable = $variable)
WHERE {known}
GROUP BY ALL
ORDER BY ALL

-- name: pair_among
((unit, coalesce(member, '')) IN (SELECT unit, coalesce(member, '') FROM ({cells})))

-- name: true_rows
-- The table with the truth's columns in place of its own, to tell which true cells were skipped.
(SELECT p.* REPLACE ({columns}) FROM {table} AS p JOIN _truth AS t ON {same_row})

-- name: last_change
-- The step whose undoing takes an unlabelled score with it.
SELECT arg_max(step, sequence) FROM audit.steps WHERE step IN (SELECT step FROM audit.changes WHERE table_name = $table_name)
