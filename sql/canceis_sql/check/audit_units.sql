INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, unit, coalesce(max(size), 1) AS size,
    CASE WHEN bool_or(failed) THEN 'failed' ELSE 'passed' END AS status
FROM _checked
GROUP BY unit_key, unit
