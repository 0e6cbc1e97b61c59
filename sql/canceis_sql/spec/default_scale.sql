SELECT coalesce(nullif(quartiles[2] - quartiles[1], 0) / 2, nullif(highest - lowest, 0) / 2, 1)
FROM (
    SELECT quantile_cont(x, [0.25, 0.75]) AS quartiles, min(x) AS lowest, max(x) AS highest
    FROM (SELECT CAST({value} AS DOUBLE) AS x FROM {table} WHERE {valid})
)
