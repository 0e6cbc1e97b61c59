SELECT problem, count(key) AS cases, coalesce(min(key, 5), []) AS examples
FROM unnest($problems) WITH ORDINALITY AS asked(problem, turn)
LEFT JOIN (FROM audit.check_in WHERE source = $source) USING (problem)
GROUP BY problem, turn
ORDER BY turn
