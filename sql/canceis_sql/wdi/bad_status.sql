SELECT count(*) AS count, min({unit} || ' has ' || coalesce({text}, 'NULL'), 3) AS examples
FROM {table} AS t
WHERE NOT coalesce({text} IN ('1', '2', '3', '4', '5'), false)
