INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, {unit} AS unit, {size} AS size,
    CASE WHEN result.passes THEN 'imputed'
        WHEN size > {largest} OR id IN (SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse) THEN 'failed'
        ELSE 'passed' END AS status
FROM _units AS u
LEFT JOIN _deduced USING (id)
