-- What each step changed after a question's standard errors were computed.
SELECT step, list(DISTINCT variable) AS variables
FROM audit.steps
JOIN audit.variables USING (step)
WHERE role = 'impute' AND imputed > 0 AND sequence > (SELECT sequence FROM audit.steps WHERE step = $name)
GROUP BY step, sequence
ORDER BY sequence
