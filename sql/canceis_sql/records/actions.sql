INSERT INTO _actions SELECT id, {level}, generate_subscripts(result, 1), unnest(result) FROM {results}
