SELECT table_name, operation, list(DISTINCT variable) AS variables
FROM audit.changes
WHERE step = $step
GROUP BY table_name, operation
ORDER BY table_name, operation
