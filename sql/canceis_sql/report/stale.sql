-- What each step changed after a standard error was computed.
SELECT question.step AS name, list(DISTINCT v.variable) AS variables, later.step
FROM audit.steps AS question
JOIN audit.steps AS later ON later.sequence > question.sequence AND later.imputed > 0
JOIN audit.variables AS v ON v.step = later.step AND v.role = 'impute'
WHERE question.method = 'uncertainty'
GROUP BY question.step, later.step, later.sequence
ORDER BY later.sequence
