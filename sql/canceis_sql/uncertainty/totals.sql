-- One variable's total, or the count of each of its codes, by area and domain. Text is made of the groups alone.
SELECT {area} AS area, {domain} AS domain, {value} AS value, e, 0e0 AS v, records
FROM (
    SELECT e, records, {texts}
    FROM (SELECT fsum({amount}) AS e, count(*) AS records, {grouped} FROM (SELECT {cells} FROM {rows}) WHERE c0 IS NOT NULL GROUP BY ALL)
)
