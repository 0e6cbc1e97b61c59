-- Collected, because the same units may be edited through more than one table of members.
CREATE TEMP TABLE IF NOT EXISTS _checked (unit_key VARCHAR[], unit VARCHAR, size INTEGER, failed BOOLEAN, unedited BOOLEAN);
INSERT INTO _checked
SELECT $unit_key, {unit}, {size}, id IN (SELECT id FROM _failures WHERE NOT soft UNION ALL SELECT id FROM _nonresponse),
    u.size > {largest}
FROM _units AS u
