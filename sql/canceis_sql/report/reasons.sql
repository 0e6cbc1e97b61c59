SELECT step, count(*) FILTER (reason = 'missing') AS missing, count(*) FILTER (reason = 'invalid') AS invalid,
    count(*) FILTER (reason = 'inconsistent') AS inconsistent, count(*) FILTER (reason = 'deduced') AS deduced,
    count(*) FILTER (reason = 'replaced') AS replaced,
    (SELECT count(*) FROM audit.overwritten AS o WHERE o.step = c.step) AS overwritten
FROM audit.changes AS c
WHERE operation <> 'delete' AND reason NOT IN ('updated', 'derived')
GROUP BY step
