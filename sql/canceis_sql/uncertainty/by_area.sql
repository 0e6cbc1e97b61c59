SELECT variable, area, domain, value, sum(e) AS e, sum(v) AS v
FROM _replicate
GROUP BY GROUPING SETS ((variable, area, domain, value), (variable, domain, value))
