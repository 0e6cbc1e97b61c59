INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, {unit} AS unit, {size} AS size,
    CASE WHEN id IN (SELECT id FROM _cells) THEN 'failed' ELSE 'passed' END AS status
FROM _units AS u
WHERE id NOT IN (SELECT id FROM _unfit)
