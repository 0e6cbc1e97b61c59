-- The check for invented people: whether a step's repairs made a rare combination of two variables much more common.
-- Reads _units, _members, _failures and _cells. Makes _repairs and _repaired.

-- name: repaired
SELECT table_name, variable FROM _cells WHERE chosen AND reason = 'inconsistent' GROUP BY ALL HAVING count(*) >= {fewest}

-- name: failed_rules
-- The pairs to look at are those that these rules name.
SELECT rule FROM _failures WHERE NOT soft GROUP BY rule HAVING count(*) >= {fewest} ORDER BY count(*) DESC, rule

-- name: band
-- An amount to two digits.
CASE WHEN abs({x}) < 100 THEN round({x}) ELSE round({x}, CAST(1 - floor(log10(abs({x}))) AS INTEGER)) END

-- name: find_repaired
-- The rows that failed or were repaired, of the units or of the members, with the {cells} of every pair.
CREATE OR REPLACE TEMP TABLE _repairs AS
SELECT id, position, table_name, variable, new_value, reason
FROM _cells
WHERE chosen AND id IN (SELECT id FROM _cells WHERE chosen AND reason = 'inconsistent');

CREATE OR REPLACE TEMP TABLE _repaired AS
WITH failed AS (SELECT id FROM _failures WHERE NOT soft)
SELECT *, id IN (FROM failed) AS failed
FROM (SELECT u.id, {position} AS position, {cells} FROM {rows} WHERE u.id IN (FROM failed UNION ALL SELECT id FROM _repairs))

-- name: count_pairs
-- For each pair of values {a} and {b}: the rows that had it in records that passed, and those that a repair gave it.
WITH repairs AS (
    SELECT id, position,
        -- In a list, so that a cell that was emptied differs from one that was left.
        any_value([new_value]) FILTER ([table_name, variable] = $a_name) AS new_a,
        any_value([new_value]) FILTER ([table_name, variable] = $b_name) AS new_b
    FROM _repairs
    WHERE [table_name, variable] IN ($a_name, $b_name)
    GROUP BY id, position
    HAVING bool_or(reason = 'inconsistent')
),
staged AS (SELECT id, position, failed, {a} AS a, {b} AS b FROM _repaired),
pairs AS (
    -- All rows less those that failed, which spares a join of the whole {table}.
    SELECT {a} AS a, {b} AS b, before, 0 AS added FROM (SELECT {cells}, count(*) AS before FROM {table} GROUP BY ALL)
    UNION ALL
    SELECT a, b, -1, 0 FROM staged WHERE failed
    UNION ALL
    SELECT coalesce(new_a, [a])[1], coalesce(new_b, [b])[1], 0, 1 FROM staged JOIN repairs USING (id, position)
)
SELECT {a_band} AS a, {b_band} AS b, CAST(sum(before) AS BIGINT) AS before, CAST(sum(added) AS BIGINT) AS added
FROM pairs
WHERE pairs.a IS NOT NULL AND pairs.b IS NOT NULL
GROUP BY 1, 2
