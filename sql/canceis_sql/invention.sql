-- The check for invented people: whether a step's repairs made a rare combination of two variables much more common.
-- Reads _units, _members, _failures and _cells.

-- name: repaired
SELECT table_name, variable FROM _cells WHERE chosen AND reason = 'inconsistent' GROUP BY ALL HAVING count(*) >= {fewest}

-- name: failed_rules
-- The pairs to look at are those that these rules name.
SELECT rule FROM _failures WHERE NOT soft GROUP BY rule HAVING count(*) >= {fewest} ORDER BY count(*) DESC, rule

-- name: band
-- An amount to two digits.
CASE WHEN abs({x}) < 100 THEN round({x}) ELSE round({x}, CAST(1 - floor(log10(abs({x}))) AS INTEGER)) END

-- name: count_pairs
-- For each pair of values {a} and {b}: the rows that had it in records that passed, and those that a repair gave it.
WITH repairs AS (
    SELECT id, position,
        -- In a list, so that a cell that was emptied differs from one that was left.
        any_value([new_value]) FILTER ([table_name, variable] = $a_name) AS new_a,
        any_value([new_value]) FILTER ([table_name, variable] = $b_name) AS new_b
    FROM _cells
    WHERE chosen AND [table_name, variable] IN ($a_name, $b_name)
    GROUP BY id, position
    HAVING bool_or(reason = 'inconsistent')
),
failed AS (SELECT id FROM _failures WHERE NOT soft),
staged AS MATERIALIZED (
    SELECT id, position, {a} AS a, {b} AS b
    FROM (SELECT u.id, {position} AS position, {cells} FROM {rows} WHERE u.id IN (FROM failed UNION ALL SELECT id FROM repairs))
),
pairs AS (
    -- All rows less those that failed, which spares a join of the whole {table}.
    SELECT {a} AS a, {b} AS b, before, 0 AS added FROM (SELECT {cells}, count(*) AS before FROM {table} GROUP BY ALL)
    UNION ALL
    SELECT a, b, -1, 0 FROM staged WHERE id IN (FROM failed)
    UNION ALL
    SELECT coalesce(new_a, [a])[1], coalesce(new_b, [b])[1], 0, 1 FROM staged JOIN repairs USING (id, position)
)
SELECT {a_band} AS a, {b_band} AS b, CAST(sum(before) AS BIGINT) AS before, CAST(sum(added) AS BIGINT) AS added
FROM pairs
WHERE pairs.a IS NOT NULL AND pairs.b IS NOT NULL
GROUP BY 1, 2
