-- The first variable whose totals in `_replicate` are not those that stand in processing.
SELECT min(variable)
FROM (
    SELECT variable, fsum(e) AS gap, fsum(abs(e)) AS size
    FROM (SELECT variable, domain, value, e FROM _estimates UNION ALL SELECT variable, domain, value, -e FROM _replicate)
    GROUP BY variable, domain, value
)
WHERE abs(gap) > 1e-9 * size
