INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, {unit} AS unit, {member} AS member, {group} AS imputation_group, 1 AS size,
    CASE WHEN id IN (SELECT id FROM _filled) THEN 'imputed' ELSE 'passed' END AS status
FROM _units AS u
