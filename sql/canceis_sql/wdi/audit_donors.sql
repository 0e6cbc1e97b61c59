INSERT INTO audit.units BY NAME
SELECT $step AS step, unit, {group} AS imputation_group, 1 AS size, 'passed' AS status, true AS is_donor
FROM _dwellings AS d
WHERE d.status = 1
