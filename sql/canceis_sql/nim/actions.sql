INSERT INTO _actions
SELECT id, {level}, generate_subscripts(actions, 1), unnest(actions)
FROM (
    SELECT id, {kernel}({donors} + turn) AS actions
    FROM (FROM _windows WHERE batch = {batch} ORDER BY turn)
)
