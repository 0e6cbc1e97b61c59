CREATE OR REPLACE TEMP TABLE _sums AS
SELECT variable, area, domain, value, estimate,
    d1 + (e - estimate) AS d1, d2 + (e - estimate) ^ 2 AS d2, d3 + (e - estimate) ^ 3 AS d3, d4 + (e - estimate) ^ 4 AS d4,
    v1 + v AS v1, v2 + v ^ 2 AS v2
FROM (
    SELECT variable, area, domain, value, coalesce(sum(COLUMNS('^(estimate|e|v|[dv][0-9])$')), 0) AS "\0"
    FROM (FROM _sums UNION ALL BY NAME ({replicate}))
    GROUP BY variable, area, domain, value
)
