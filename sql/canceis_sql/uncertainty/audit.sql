INSERT INTO audit.uncertainty
SELECT $step, CAST($labels AS VARCHAR[])[variable + 1], value, domain, estimate, expectation, within, across,
    within + across, sqrt(within + across),
    CASE WHEN within + across > 0 THEN sqrt(noise / (within + across)) / 2 ELSE within + across END,
    CAST($notes AS VARCHAR[])[variable + 1], $step
FROM ({result})
ORDER BY variable, TRY_CAST(domain AS DOUBLE), domain, TRY_CAST(value AS DOUBLE), value
