SELECT count(*) AS count, min({key}, 5) AS examples
FROM (SELECT {keys} FROM {table} AS t GROUP BY ALL HAVING count(*) > 1) AS t
