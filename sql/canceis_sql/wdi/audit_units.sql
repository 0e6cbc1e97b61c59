INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, d.unit, {group} AS imputation_group, 1 AS size,
    CASE WHEN donor IS NULL THEN 'unresolved' ELSE 'imputed' END AS status, donor, level, reason
FROM _recipients AS d
LEFT JOIN (SELECT id, donor, level FROM _pairs UNION ALL BY NAME FROM _unserved) USING (id)
