-- Whether response plus audit equals processing, from a sum of a hash of every row's key and of every cell.
WITH changes AS (
    SELECT step, operation, variable, old_value, new_value, {changed_key} AS key
    FROM audit.changes AS c
    WHERE table_name = $table_name
)
SELECT coalesce((SELECT sum({reported}) FROM (SELECT {key} AS _canceis_key, * FROM ({responses}) AS t) AS t), 0)
    + coalesce((SELECT sum({new}) - sum({old}) FROM changes), 0)
    + coalesce((
        SELECT sum(CAST(key >> 24 AS BIGINT) * IF(operation = 'insert', 1, -1))
        FROM (SELECT DISTINCT step, operation, key FROM changes WHERE operation <> 'update')
    ), 0)
    = coalesce((SELECT sum({final}) FROM (SELECT {key} AS _canceis_key, * FROM {table} AS t) AS t), 0)
