INSERT INTO audit.failures BY NAME
SELECT $step AS step, {unit} AS unit, {member} AS member,
    CAST($edits AS VARCHAR[])[f.rule + 1] AS edit, CAST($rules AS VARCHAR[])[f.rule + 1] AS rule, f.positions, f.soft
FROM _failures AS f
JOIN _units AS u USING (id)
UNION ALL
SELECT $step, {unit}, {member}, n.reason, CAST($variables AS VARCHAR[])[n.variable + 1],
    list_filter([coalesce({own_position}, n.position)], lambda position: position > 0), false
FROM _nonresponse AS n
JOIN _units AS u USING (id)
