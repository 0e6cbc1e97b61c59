-- One variable's total, or the count of each of its codes, by area and domain.
SELECT {area} AS area, {domain} AS domain, {value} AS value, CAST(sum({amount}) AS DOUBLE) AS e, 0e0 AS v
FROM (SELECT {cells} FROM {rows})
WHERE c0 IS NOT NULL
GROUP BY ALL
