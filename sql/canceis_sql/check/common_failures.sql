SELECT rule, count(DISTINCT id) AS failed, (SELECT count(*) FROM _units) AS records
FROM _failures
GROUP BY rule
HAVING 2 * failed > records
ORDER BY rule
