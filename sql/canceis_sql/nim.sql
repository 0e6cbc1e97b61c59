-- Nearest-neighbour imputation (Bankier, Poirier and Lachance): each recipient takes, from a donor that resembles it,
-- as few values as let it pass its edits. A step runs records.sql, recipients.sql, this file, and then outcome.sql.
-- Reads _units, _excluded and _waiting. Makes _strata, _line and _windows, from which the kernel fills _actions.
--
-- SQL finds each recipient's candidates. The kernel, which is compiled code in udfs/canceis_udfs/nim, then
--   1. measures the distance D_fp from the failed record to each passing one: a weighted sum over the variables;
--   2. takes the `donors` nearest, and the next as many for as long as none gives an action;
--   3. lists each one's actions: all missing cells, and any smallest set of reported ones, that make the record pass;
--   4. keeps those whose D_fpa = alpha * D_fa + (1 - alpha) * D_ap is within gamma times the least, where D_fa is the
--      distance in the changed cells and D_ap that in the rest;
--   5. draws one, in proportion to (least D_fpa / D_fpa) ^ t.
--
-- The statements run once for each level, for the recipients that are still waiting:
--   level 1     donors of the recipient's size and imputation group, which is its must_match and group_by columns
--   then        one group_by column fewer each time, from the right
--   then        larger donors, a size at a time (next_size), their members paired with the recipient's
--   last        {by_member}: donors of any size, one for each member
-- {groups} are the columns that still hold at this level, and {same_group} compares two rows on them.

-- name: line_up
-- A stratum is a group and a size of donor. Its donors and recipients stand in one line, in the step's order (id).
CREATE OR REPLACE TEMP TABLE _strata AS
SELECT CAST(row_number() OVER (ORDER BY {stratum}) AS INTEGER) AS stratum, *
FROM (SELECT DISTINCT if({by_member}, 0, donor_size) AS donor_size, {groups} FROM _waiting JOIN _units USING (id))
WHERE donor_size IS NOT NULL;

CREATE OR REPLACE TEMP TABLE _line AS
WITH recipients AS (
    SELECT u.*, if({by_member}, 0, donor_size) AS donor_size, false AS is_donor FROM _waiting JOIN _units AS u USING (id)
),
donors AS (SELECT *, if({by_member}, 0, size), true FROM _units ANTI JOIN _excluded USING (id))
SELECT id, stratum, is_donor, size, {columns}
FROM (FROM recipients UNION ALL FROM donors) AS u
JOIN _strata AS s ON s.donor_size = u.donor_size AND {same_group}
ORDER BY stratum, id;

-- A sorted table's rowid numbers it at a third of the cost of a window. It may begin at `first`, and not at 0.
SELECT coalesce(min(rowid), 0) AS first, count(*) AS length FROM _line

-- name: find_candidates
-- A donor's seat is its place among all donors in line; a recipient's is that of the next donor.
-- A recipient's candidates are the {search} donors of its stratum that sit closest to it, from seat `low` up to `high`.
-- One whose stratum has under {min_donors} gets no batch, and so waits for the next level. Its `key` seeds its draws.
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
    low + width AS high, CASE WHEN pool_size >= {min_donors} THEN line // {batch_size} END AS batch,
    concat({unit}, chr(31), {member}) AS key
FROM recipients AS u
JOIN pools USING (stratum)

-- name: plan_batches
-- The kernel takes a batch at a time: the stretch of the line that holds its recipients and all their candidates.
-- Seats count donors only, so the recipients ahead are added to get `start` and `stop`, which is one past the end.
WITH batches AS (
    SELECT batch, count(*) AS recipients, min(low) AS low, max(high) AS high FROM _windows WHERE batch IS NOT NULL GROUP BY batch
)
SELECT b.batch, recipients, b.low, b.low + count(*) FILTER (seat < b.low) AS start, b.high + count(*) FILTER (seat <= b.high) AS stop
FROM batches AS b, _windows
GROUP BY b.batch, recipients, b.low, b.high
ORDER BY b.batch

-- name: batch_recipients
-- `own` is false for a recipient that stands in the stretch but belongs to another batch. Its candidates are the
-- `count` donors of the stretch from number `first` on.
SELECT line - {start} AS slot, coalesce(batch = {batch}, false) AS own, low - {low} AS first, high - low AS count, key
FROM _windows
WHERE line >= {start} AND line < {stop}

-- name: batch_records
-- These go to the kernel, by fetch_units and fetch_members. add_actions stores what it finds, and count_waiting takes
-- those who were served off the list.
(SELECT *, rowid - {first_row} AS slot FROM _line WHERE rowid >= {first_row} AND rowid < {end_row})

-- name: next_size
-- Points each waiting recipient at the next larger size that has donors, and counts those that have one.
UPDATE _waiting AS w
SET donor_size = next.size
FROM (
    SELECT id, min(s.size) FILTER (s.size > waiting.donor_size) AS size
    FROM _waiting AS waiting
    JOIN _units AS u USING (id)
    LEFT JOIN (SELECT DISTINCT size, {groups} FROM _units ANTI JOIN _excluded USING (id)) AS s ON {same_group}
    GROUP BY id
) AS next
WHERE w.id = next.id;

SELECT count(donor_size) FROM _waiting
