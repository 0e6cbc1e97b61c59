INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, unit, coalesce(max(size), 1) AS size,
    CASE WHEN bool_or(unedited) THEN 'unresolved' WHEN bool_or(failed) THEN 'failed' ELSE 'passed' END AS status,
    CASE WHEN bool_or(unedited) THEN 'it has too many members for these edits to be checked' END AS reason
FROM _checked
GROUP BY unit_key, unit
