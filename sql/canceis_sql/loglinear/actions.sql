INSERT INTO _actions
SELECT id, 1, generate_subscripts(actions, 1), unnest(actions) FROM (SELECT id, {kernel}(slot) AS actions FROM _slots)
