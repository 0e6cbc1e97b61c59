-- `due` has a digit for each column that is sent.
SELECT id, CAST(is_new AS INTEGER) AS is_new, CAST(is_expected AS INTEGER) AS is_expected, concat({due}) AS due, {keys}
FROM _compared
