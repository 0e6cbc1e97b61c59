-- A check: which units fail a hard edit, or have a missing or invalid cell. It changes nothing.
-- Reads _units, _failures and _nonresponse, which are staged anew for each table. Makes _checked and audit.outcomes.

-- name: common_failures
-- A rule that most units fail is probably the wrong way round.
SELECT rule, count(DISTINCT id) AS failed, (SELECT count(*) FROM _units) AS records
FROM _failures
GROUP BY rule
HAVING 2 * failed > records
ORDER BY rule;

-- name: collect
-- The same units may be edited through several tables of members. Above the {largest} size they were not edited.
CREATE TEMP TABLE IF NOT EXISTS _checked (unit_key VARCHAR[], unit VARCHAR, size INTEGER, failed BOOLEAN, unedited BOOLEAN);
INSERT INTO _checked
SELECT $unit_key, {unit}, {size}, id IN (SELECT id FROM _failures WHERE NOT soft UNION ALL SELECT id FROM _nonresponse),
    u.size > {largest}
FROM _units AS u;

-- name: audit_units
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, unit, coalesce(max(size), 1) AS size,
    CASE WHEN bool_or(unedited) THEN 'unresolved' WHEN bool_or(failed) THEN 'failed' ELSE 'passed' END AS status,
    CASE WHEN bool_or(unedited) THEN 'it has too many members for these edits to be checked' END AS reason
FROM _checked
GROUP BY unit_key, unit;
