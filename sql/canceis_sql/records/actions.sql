INSERT INTO _actions
SELECT id, {level}, generate_subscripts(actions, 1), unnest(actions) FROM (SELECT id, {kernel}(turn) AS actions FROM _turns)
