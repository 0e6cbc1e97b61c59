INSERT INTO _failures
SELECT u.id, f.rule, {positions}, list_contains(CAST($soft AS INTEGER[]), f.rule)
FROM ({failures}) AS f
JOIN _units AS u USING ({keys})
