-- One round. In each group the recipients, in random order, are dealt to the free donors, the least used first.
-- No donor is dealt more than the most used of them has left, so the cap holds within a level too.
INSERT INTO _matches
WITH groups AS MATERIALIZED (
    SELECT CAST(row_number() OVER () AS INTEGER) AS number, *
    FROM (SELECT count(*) AS waiting, {keys} FROM _waiting WHERE {pattern} GROUP BY ALL)
),
donors AS MATERIALIZED (
    SELECT number, id, uses, row_number() OVER (PARTITION BY number ORDER BY uses, luck) - 1 AS turn
    FROM (
        SELECT number, id, luck, CAST(coalesce(uses, 0) AS INTEGER) AS uses
        FROM _donors AS d
        JOIN groups AS r ON {same_keys}
        LEFT JOIN (SELECT donor AS id, count(*) AS uses FROM _matches GROUP BY donor) USING (id)
    )
    -- Tied to the group, or DuckDB filters first, expects few donors, and builds its hash table from all of them.
    WHERE CASE WHEN number > 0 THEN uses < {max_uses} END
),
open AS (
    SELECT r.*, free, rounds
    FROM groups AS r
    JOIN (SELECT number, count(*) AS free, {max_uses} - max(uses) AS rounds FROM donors GROUP BY number) USING (number)
    WHERE {enough}
),
recipients AS (
    SELECT number, id, free, rounds,
        row_number() OVER (PARTITION BY number ORDER BY hash(xor(luck, hash({level})))) - 1 AS place
    FROM (FROM _waiting WHERE {pattern}) AS r
    JOIN open AS d ON {same_keys}
)
SELECT r.id, d.id, {level}, {matched_keys}
FROM (SELECT number, id, place % free AS turn FROM recipients WHERE place // free < rounds) AS r
JOIN donors AS d USING (number, turn)
