-- Newest first, the order in which they are taken back.
SELECT sequence, unit, member, variable, old_value, operation
FROM audit.changes
JOIN audit.steps USING (step)
WHERE table_name = $table_name AND list_contains($units, unit) AND sequence >= $sequence
ORDER BY sequence DESC, operation = 'delete'
