-- What one step did to one unit. Only reads. The unit and its donors are read as they stand now, and the later
-- changes are then taken back one by one, which gives their rows after the step and before it.

-- name: failures
-- A missing or invalid cell has no fail_if, and comes last.
SELECT member, edit, rule, positions, soft, fail_if
FROM audit.failures
LEFT JOIN audit.rules USING (step, edit, rule)
WHERE step = $step AND unit = $unit
ORDER BY fail_if IS NULL, edit, rule, positions

-- name: rows_now
-- {unit}, {member} and {values} are the table's keys and variables, as text.
SELECT {unit} AS unit, {member} AS member, [{values}]::VARCHAR[] AS cells
FROM {table} AS t
WHERE list_contains($units, {unit})

-- name: later_changes
-- Newest first, the order in which they are taken back.
SELECT sequence, unit, member, variable, old_value, operation
FROM audit.changes
JOIN audit.steps USING (step)
WHERE table_name = $table_name AND list_contains($units, unit) AND sequence >= $sequence
ORDER BY sequence DESC, operation = 'delete'

-- name: in_order
-- {order} is what gave the members their positions in the step.
SELECT unit, member FROM (SELECT unnest($units) AS unit, unnest($members) AS member) ORDER BY {order}, unit
