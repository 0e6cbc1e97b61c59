INSERT INTO audit.units BY NAME
SELECT $step AS step, {unit} AS unit, {member} AS member, {group} AS imputation_group, {size} AS size,
    'passed' AS status, true AS is_donor
FROM _units AS u
ANTI JOIN _excluded USING (id)
