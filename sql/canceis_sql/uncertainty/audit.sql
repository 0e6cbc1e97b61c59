INSERT INTO audit.uncertainty
SELECT $step, CAST($labels AS VARCHAR[])[variable + 1], value, domain, estimate,
    -- The last digits of a sum depend on how threads shared it.
    CAST(printf('%.13g', expectation) AS DOUBLE),
    CAST(printf('%.10g', COLUMNS('^(within|across|variance|se|se_error)$')) AS DOUBLE),
    CAST($notes AS VARCHAR[])[variable + 1], $step
FROM (
    SELECT variable, value, domain, estimate, expectation, within, across, within + across AS variance, sqrt(variance) AS se,
        CASE WHEN variance > 0 THEN sqrt(noise / variance) / 2 ELSE variance END AS se_error
    FROM ({result})
)
ORDER BY variable, TRY_CAST(domain AS DOUBLE), domain, TRY_CAST(value AS DOUBLE), value
