SELECT count(*) AS units, bool_and(told_apart) AS "distinct"
FROM (SELECT count(*) = {members} AS told_apart FROM {table} GROUP BY {unit})
