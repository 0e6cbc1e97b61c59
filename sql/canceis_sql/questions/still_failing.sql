SELECT count(*) AS count, min(a.unit, 5) AS examples
FROM _units AS u
JOIN audit.outcomes AS a ON a.unit = {unit} AND a.member IS NOT DISTINCT FROM {member}
WHERE step = $step AND status = 'imputed' AND id IN (SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse)
