-- Each area's expectation and two variances, and the Monte Carlo variance of their sum.
SELECT variable, area, domain, value, estimate, d1 / {b} AS mean_d, estimate + mean_d AS expectation, v1 / {b} AS within,
    CASE WHEN d2 - d1 * mean_d > 1e-11 * d2 AND d2 > 1e-22 * estimate ^ 2 THEN (d2 - d1 * mean_d) / ({b} - 1) ELSE 0 END AS across,
    greatest(0, v2 - v1 * within) / ({b} - 1) / {b} + CASE WHEN across = 0 THEN 0 ELSE greatest(0,
        (d4 - 4 * mean_d * d3 + 6 * mean_d ^ 2 * d2) / {b} - 3 * mean_d ^ 4 - across ^ 2 * ({b} - 3) / ({b} - 1)
    ) / {b} END AS noise
FROM _sums
