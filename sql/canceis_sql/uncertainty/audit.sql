INSERT INTO audit.uncertainty
SELECT $step, CAST($labels AS VARCHAR[])[variable + 1], value, domain, estimate,
    -- The last digits of a sum depend on how threads shared it.
    CAST(printf('%.13g', expectation) AS DOUBLE),
    CAST(printf('%.10g', COLUMNS('^(within|across|variance|se|se_error)$')) AS DOUBLE),
    CAST($notes AS VARCHAR[])[variable + 1], $step,
    (
        SELECT coalesce(sum(records), 0)
        FROM _estimates AS e
        WHERE e.variable = r.variable AND e.domain IS NOT DISTINCT FROM r.domain AND e.value IS NOT DISTINCT FROM r.value
    ) AS records
FROM (
    SELECT variable, value, domain, estimate, expectation, within, across, within + across AS variance, sqrt(variance) AS se,
        CASE WHEN variance > 0 THEN sqrt(noise / variance) / 2 ELSE variance END AS se_error
    FROM ({result})
) AS r
-- The unknown domain that records leave as they are imputed is no result.
WHERE records > 0 OR r.variance > 0 OR abs(r.expectation) > 1e-6
ORDER BY variable, TRY_CAST(domain AS DOUBLE), domain, TRY_CAST(value AS DOUBLE), value
