-- name: checksum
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

-- name: last_change
SELECT arg_max(step, sequence) FROM audit.steps WHERE step IN (SELECT step FROM audit.changes WHERE table_name = $table_name)

-- name: changed_cells
-- The cells that steps after a given one changed, and that are still there: their first value and their last.
SELECT unit, member, variable,
    first(old_value ORDER BY sequence) AS first_value,
    last(new_value ORDER BY sequence, operation <> 'delete') AS imputed
FROM audit.changes
JOIN audit.steps USING (step)
WHERE table_name = {table_name} AND sequence >= {after} AND reason <> 'derived'
GROUP BY unit, member, variable
HAVING last(method ORDER BY sequence) <> 'truth_deck' AND imputed IS NOT NULL

-- name: deck_pairs
-- In a truth deck, a cell's truth is what it held before the damage.
SELECT variable, first_value AS truth, imputed
FROM ({changed})
SEMI JOIN (FROM audit.units WHERE step = {deck}) USING (unit)
SEMI JOIN (FROM audit.variables WHERE step = {deck} AND table_name = {table_name}) USING (variable)

-- name: truth_pairs
SELECT c.variable, {truth} AS truth, c.imputed
FROM ({changed}) AS c
JOIN _truth AS t ON c.unit = {unit} AND c.member IS NOT DISTINCT FROM {member}

-- name: pair_counts
SELECT {truth} AS truth, {imputed} AS imputed, count(*) AS n
FROM _pairs
WHERE variable = $variable AND {known}
GROUP BY ALL
ORDER BY ALL

-- name: unit_failures
SELECT member, edit, rule, positions, soft, fail_if
FROM audit.failures
LEFT JOIN audit.rules USING (step, edit, rule)
WHERE step = $step AND unit = $unit
ORDER BY fail_if IS NULL, edit, rule, positions

-- name: unit_rows
SELECT {unit} AS unit, {member} AS member, [{values}]::VARCHAR[] AS cells
FROM {table} AS t
WHERE list_contains($units, {unit})

-- name: later_changes
-- Newest first, the order in which they are taken back.
SELECT sequence, unit, member, variable, old_value, operation
FROM audit.changes
JOIN audit.steps USING (step)
WHERE table_name = $table_name AND list_contains($units, unit) AND sequence >= $sequence
ORDER BY sequence DESC, operation = 'delete'

-- name: differing_rows
SELECT count(*) AS count, min(key, 5) AS examples
FROM (
    SELECT DISTINCT {key} AS key
    FROM ((FROM {one} EXCEPT ALL FROM {other}) UNION ALL (FROM {other} EXCEPT ALL FROM {one})) AS t
)

-- name: stale_changes
-- Changes that do not start from the value that the earlier steps left.
SELECT count(*)
FROM (FROM audit.changes WHERE step = $step AND table_name = $table_name AND operation <> 'insert') AS c
LEFT JOIN (SELECT *, true AS _canceis_found FROM {table}) AS t ON {same_row}
WHERE _canceis_found IS NULL OR c.old_value IS DISTINCT FROM {value}

-- name: still_failing
SELECT count(*) AS count, min(a.unit, 5) AS examples
FROM _units AS u
JOIN audit.outcomes AS a ON a.unit = {unit} AND a.member IS NOT DISTINCT FROM {member}
WHERE step = $step AND status = 'imputed' AND id IN (SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse)
