INSERT INTO audit.soft_cases
SELECT $step, {unit}, {member}, CAST($edits AS VARCHAR[])[rule + 1], CAST($rules AS VARCHAR[])[rule + 1], positions
FROM (({after}) EXCEPT FROM _soft_before) AS cases
JOIN _units AS u USING (id)
