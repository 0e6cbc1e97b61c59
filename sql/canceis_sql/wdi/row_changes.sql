-- Every cell of the rows that go, or of those that come.
INSERT INTO audit.changes BY NAME
SELECT $step AS step, $table_name AS table_name, {unit} AS unit, {member} AS member,
    unnest([{names}]) AS variable, unnest([{values}]) AS {side},
    'replaced' AS reason, $operation AS operation, p.donor, {donor_member} AS donor_member
FROM _pairs AS p
JOIN {table} AS t ON {rows}
{kept}
