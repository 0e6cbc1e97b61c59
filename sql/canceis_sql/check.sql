-- name: common_failures
SELECT rule, count(DISTINCT id) AS failed, (SELECT count(*) FROM _units) AS records
FROM _failures
GROUP BY rule
HAVING 2 * failed > records
ORDER BY rule

-- name: units
-- Collected, because the same units may be edited through more than one table of members.
CREATE TEMP TABLE IF NOT EXISTS _checked (unit_key VARCHAR[], unit VARCHAR, size INTEGER, failed BOOLEAN, unedited BOOLEAN);
INSERT INTO _checked
SELECT $unit_key, {unit}, {size}, id IN (SELECT id FROM _failures WHERE NOT soft UNION ALL SELECT id FROM _nonresponse),
    u.size > {largest}
FROM _units AS u

-- name: audit_units
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, unit, coalesce(max(size), 1) AS size,
    CASE WHEN bool_or(unedited) THEN 'unresolved' WHEN bool_or(failed) THEN 'failed' ELSE 'passed' END AS status,
    CASE WHEN bool_or(unedited) THEN 'it has too many members for these edits to be checked' END AS reason
FROM _checked
GROUP BY unit_key, unit
