-- A NULL action notes that the search reached its limit.
INSERT INTO _actions
SELECT id, {level}, generate_subscripts(actions, 1), unnest(actions) FROM (SELECT id, coalesce(result, [NULL]) AS actions FROM {results})
