SELECT member, edit, rule, positions, soft, fail_if
FROM audit.failures
LEFT JOIN audit.rules USING (step, edit, rule)
WHERE step = $step AND unit = $unit
ORDER BY fail_if IS NULL, edit, rule, positions
