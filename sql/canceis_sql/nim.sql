-- name: batch_recipients
SELECT line - {start} AS slot, coalesce(batch = {batch}, false) AS own, low - {low} AS first, high - low AS count, key
FROM _windows
WHERE line >= {start} AND line < {stop}

-- name: batch
(SELECT *, rowid - {first} AS slot FROM _line WHERE rowid >= {first} AND rowid < {last})

-- name: next_size
-- Points each waiting recipient at the next larger size that has donors, and counts those that have one.
UPDATE _waiting AS w
SET donor_size = next.size
FROM (
    SELECT id, min(d.size) FILTER (d.size > waiting.donor_size) AS size
    FROM _waiting AS waiting
    JOIN _units AS u USING (id)
    LEFT JOIN (SELECT DISTINCT size, {groups} FROM _units ANTI JOIN _excluded USING (id)) AS d ON {alike}
    GROUP BY id
) AS next
WHERE w.id = next.id;

SELECT count(donor_size) FROM _waiting

-- name: queue
-- Lines up donors and recipients, stratum by stratum (an imputation group and a size of donor), in the step's order.
CREATE OR REPLACE TEMP TABLE _strata AS
SELECT CAST(row_number() OVER (ORDER BY {groups} donor_size) AS INTEGER) AS stratum, *
FROM (SELECT DISTINCT {groups} {wanted_size} AS donor_size FROM _waiting AS w JOIN _units USING (id))
WHERE donor_size IS NOT NULL;

CREATE OR REPLACE TEMP TABLE _line AS
SELECT id, stratum, is_donor, size, {columns}
FROM (
    SELECT u.*, {wanted_size} AS donor_size, false AS is_donor FROM _waiting AS w JOIN _units AS u USING (id)
    UNION ALL
    SELECT *, {donor_size}, true FROM _units ANTI JOIN _excluded USING (id)
) AS u
JOIN _strata AS s ON {alike}
ORDER BY stratum, id;

-- A sorted table's rowid numbers it at a third of the cost of a window.
SELECT coalesce(min(rowid), 0) AS first, count(*) AS length FROM _line

-- name: windows
-- A donor's seat is its place among all donors in line; a recipient's is that of the next donor.
-- A recipient's candidates are the donors of its stratum that sit closest to it, from seat `low` up to `high`.
CREATE OR REPLACE TEMP TABLE _windows AS
WITH pools AS (
    SELECT stratum, count(*) FILTER (is_donor) AS pool_size, least(pool_size, {search}) AS width,
        CAST(sum(pool_size) OVER (ORDER BY stratum) AS BIGINT) - pool_size AS pool_start
    FROM _line
    GROUP BY stratum
),
recipients AS (
    SELECT *, rowid - {first} AS line, line + 1 - row_number() OVER (ORDER BY line) AS seat FROM _line WHERE NOT is_donor
)
SELECT line, seat, greatest(pool_start, least(seat - width // 2, pool_start + pool_size - width)) AS low,
    low + width AS high, CASE WHEN pool_size >= {min_donors} THEN line // {batch} END AS batch,
    concat({unit}, chr(31), {member}) AS key
FROM recipients AS u
JOIN pools USING (stratum)

-- name: batches
-- The stretch of the line that holds each batch's recipients and their candidates, and the first seat in it.
WITH batches AS (
    SELECT batch, count(*) AS recipients, min(low) AS low, max(high) AS high FROM _windows WHERE batch IS NOT NULL GROUP BY batch
)
SELECT b.batch, recipients, b.low, b.low + count(*) FILTER (seat < b.low) AS start, b.high + count(*) FILTER (seat <= b.high) AS stop
FROM batches AS b, _windows
GROUP BY b.batch, recipients, b.low, b.high
ORDER BY b.batch
