SELECT variable, area, domain, value, fsum(e) AS e, fsum(v) AS v
FROM _replicate
GROUP BY GROUPING SETS ((variable, area, domain, value), (variable, domain, value))
