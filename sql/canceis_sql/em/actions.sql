INSERT INTO _actions
SELECT id, {level}, generate_subscripts(actions, 1), unnest(actions)
FROM (SELECT id, {kernel}(id - 1) AS actions FROM (FROM _waiting ORDER BY size, id))
