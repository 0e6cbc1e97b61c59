-- Whether the audit accounts for the data. Reads response, processing and audit. Makes a replayed copy of each table.
-- The copy starts as the responses; step by step, its changes are checked, made, and the imputed records edited again.

-- name: responses
-- {columns} are the table's, the derived ones still empty.
CREATE TEMP TABLE {copy} AS SELECT {columns} FROM ({responses})

-- name: stale_changes
-- Changes that do not start from the value that the earlier steps left. {value} is the copy's cell, as text.
SELECT count(*)
FROM (FROM audit.changes WHERE step = $step AND table_name = $table_name AND operation <> 'insert') AS c
LEFT JOIN (SELECT *, true AS _canceis_found FROM {table}) AS t ON {same_row}
WHERE _canceis_found IS NULL OR c.old_value IS DISTINCT FROM {value}

-- name: still_failing
-- Once the step's changes are made in the copy, and its records staged and edited as they were by the step.
SELECT count(*) AS count, min(a.unit, 5) AS examples
FROM _units AS u
JOIN audit.outcomes AS a ON a.unit = {unit} AND a.member IS NOT DISTINCT FROM {member}
WHERE step = $step AND status = 'imputed' AND id IN (SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse)

-- name: differing_rows
-- After the last step, the copy must be processing.
SELECT count(*) AS count, min(key, 5) AS examples
FROM (
    SELECT DISTINCT {key} AS key
    FROM ((FROM {table} EXCEPT ALL FROM {copy}) UNION ALL (FROM {copy} EXCEPT ALL FROM {table})) AS t
)

-- name: checksum
-- A quick test with no copy: response plus audit equals processing, in a sum of a hash of each row's key and each cell.
-- {reported} and {final} are that sum for one row; {old} and {new} are the hashes of a changed cell.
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
