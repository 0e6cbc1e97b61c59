-- Nearest-neighbour imputation (Bankier, Poirier and Lachance): each recipient takes, from a donor that resembles it,
-- as few values as let it pass its edits. A step runs records.sql, recipients.sql, this file, and then outcome.sql.
-- Reads _units, _excluded and _waiting. Makes _donors, _strata, _line and _windows, from which the kernel fills _actions.
--
-- SQL finds each recipient's candidates. The kernel, which is compiled code in udfs/canceis_udfs/nim, then
--   1. measures the distance D_fp from the failed record to each passing one: a weighted sum over the variables;
--   2. takes the `donors` nearest, and the next as many for as long as none gives an action;
--   3. lists each one's actions: all missing cells, and any smallest set of reported ones, that make the record pass;
--   4. keeps those whose D_fpa = alpha * D_fa + (1 - alpha) * D_ap is within gamma times the least, where D_fa is the
--      distance in the changed cells and D_ap that in the rest;
--   5. draws one, in proportion to (least D_fpa / D_fpa) ^ t.
--
-- From line_up on, the statements run once for each level, for the recipients that are still waiting:
--   level 1     donors of the recipient's size and imputation group, which is its must_match and group_by columns
--   then        one group_by column fewer each time, from the right
--   then        larger donors, a size at a time (next_size), their members paired with the recipient's
--   last        {by_member}: donors of any size, one for each member. It is also tried where reported cells gave way
--   with partial_donors, one more: donors of its size, as many as it takes to fill its blanks
-- {groups} are the columns that still hold at this level, and {same_group} compares two rows on them.

-- name: bar_donors
-- With partial_donors, a record that has blanks and nothing else wrong is a donor as well as a recipient.
-- One whose sampling weight is 0 stands for nobody.
CREATE OR REPLACE TEMP TABLE _barred AS
SELECT id, false AS spent
FROM _excluded
WHERE NOT {partial_donors} OR reason IS NOT NULL OR id IN (SELECT id FROM _failures UNION ALL FROM _imputed_before)
UNION ALL
SELECT id, false FROM ({weights}) WHERE weight = 0

-- name: describe_likeness
-- {likeness} has the matching variables, amounts in bands, and those of members as the first member has them.
-- A line in their order has a recipient among its like, wherever it stands in the file.
CREATE OR REPLACE TEMP VIEW _records AS SELECT u.*, {likeness} FROM _units AS u {first_member};
CREATE OR REPLACE TEMP VIEW _donors AS FROM _records ANTI JOIN _barred USING (id)

-- name: find_adrift
-- Two kinds of recipient get a line of their own. One that lacks a matching variable is `unlike`, and is sorted
-- by the others alone.
-- A {block} of them before or after all of their group's donors is `appended`: the donors at that end of the file are no
-- neighbours of theirs, so their line is shuffled. A few donors at the very end do not hide a far larger block.
CREATE OR REPLACE TEMP TABLE _adrift AS
WITH ends AS (SELECT min(id, 20) AS firsts, max(id, 20) AS lasts, {groups} FROM _donors WHERE {sorts} GROUP BY ALL),
recipients AS (
    SELECT id, {unlike} AS unlike, firsts[1] AS first, id < firsts[1] OR id > lasts[1] AS outermost,
        CASE WHEN id < firsts[1] OR (id < firsts[-1] AND id < lasts[-1]) THEN 'before' WHEN id > lasts[-1] THEN 'after' END AS side
    FROM _waiting JOIN _records AS u USING (id) LEFT JOIN ends AS s ON {same_group}
    WHERE {sorts}
),
blocks AS (
    SELECT first, side, count(*) >= 20 * {block} AS large, count(*) FILTER (outermost) >= {block} AS beyond
    FROM recipients
    WHERE side IS NOT NULL
    GROUP BY first, side
)
SELECT id, (large OR (beyond AND outermost)) IS true AS appended, unlike
FROM recipients LEFT JOIN blocks USING (first, side)
WHERE appended OR unlike;

SELECT appended, unlike FROM _adrift UNION SELECT false, false ORDER BY ALL

-- name: of_kind
(appended IS true) = {appended} AND (unlike IS true) = {unlike}

-- name: lacked_keys
-- For each matching variable, whether any of the {chosen} recipients lacks it.
SELECT list(lacked ORDER BY place)
FROM (
    SELECT place, bool_or(lacks[place]) AS lacked
    FROM (SELECT [{lacks}] AS lacks, generate_subscripts(lacks, 1) AS place FROM _records JOIN _adrift USING (id) WHERE {chosen})
    GROUP BY place
)

-- name: find_rare_codes
-- The recipients whose provisional code some donors of their group have, but so few that the candidates may hold none.
CREATE OR REPLACE TEMP TABLE _drawn AS
WITH codes AS (SELECT size, {code} AS code, count(*) AS donors, {groups} FROM _donors GROUP BY ALL),
rare AS (FROM codes QUALIFY sum(donors) OVER (PARTITION BY {stratum}) > greatest({search}, donors / {rare}))
SELECT p.id, p.code
FROM _provisional AS p
JOIN _units AS u USING (id)
SEMI JOIN rare AS s ON s.code = p.code AND s.size = u.size AND {same_group};

SELECT count(*) FROM _drawn

-- name: code_or_drawn
coalesce({code}, (SELECT code FROM _drawn AS d WHERE d.id = u.id))

-- name: line_up
-- A stratum is a group and a size of donor. Its donors and recipients stand in one line, in some {order}.
CREATE OR REPLACE TEMP VIEW _queue AS
SELECT id, if({by_member}, 0, donor_size) AS donor_size
FROM _waiting LEFT JOIN _adrift USING (id)
WHERE {chosen};

CREATE OR REPLACE TEMP TABLE _strata AS
SELECT CAST(row_number() OVER (ORDER BY {stratum}) AS INTEGER) AS stratum, *
FROM (SELECT DISTINCT donor_size, {groups} FROM _queue JOIN _units USING (id))
WHERE donor_size IS NOT NULL;

CREATE OR REPLACE TEMP TABLE _line AS
WITH recipients AS (SELECT u.*, donor_size, false AS is_donor FROM _queue JOIN _records AS u USING (id)),
donors AS (SELECT *, if({by_member}, 0, size), true FROM _donors)
SELECT id, stratum, is_donor, size, {columns}
FROM (FROM recipients UNION ALL FROM donors) AS u
JOIN _strata AS s ON s.donor_size = u.donor_size AND {same_group}
ORDER BY stratum, {order}, is_donor;

-- A sorted table's rowid numbers it at a third of the cost of a window. It may begin at `first`, and not at 0.
SELECT coalesce(min(rowid), 0) AS first, count(*) AS length FROM _line

-- name: find_candidates
-- A donor's seat is its place among all donors in line; a recipient's is that of the next donor.
-- A recipient's candidates are the {search} donors of its stratum that sit closest to it, from seat `low` up to `high`.
-- One whose stratum has under {min_donors} gets no batch, and so waits for the next level. So does a {collective}
-- unit with under ten. A recipient's `key` seeds its draws.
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
    low + width AS high,
    CASE WHEN pool_size >= greatest({min_donors}, if(size >= {collective}, 10, 0)) THEN line // {batch_size} END AS batch,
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

-- name: ration
-- With max_uses: a donor that was drawn too often keeps those that it served before, and others by lot. The rest wait, and
-- search again at the same level without the donors that are spent.
CREATE OR REPLACE TEMP VIEW _uses AS
SELECT DISTINCT id, donor FROM (SELECT id, unnest(action.changes).donor AS donor FROM _actions WHERE action.chosen) WHERE donor <> id;

CREATE OR REPLACE TEMP TABLE _refused AS
SELECT id FROM _uses
QUALIFY row_number() OVER (PARTITION BY donor ORDER BY id IN (SELECT id FROM _waiting), md5_number_lower({salt} || id)) > {max_uses};

DELETE FROM _actions WHERE id IN (FROM _refused);
INSERT INTO _barred SELECT donor, true FROM _uses WHERE donor NOT IN (SELECT id FROM _barred) GROUP BY donor HAVING count(*) >= {max_uses};

SELECT count(*) FROM _refused

-- name: has_spent_donors
-- The cap is to blame only in a must_match class where it was reached.
id IN (SELECT u.id FROM _units AS u SEMI JOIN (FROM _units SEMI JOIN (FROM _barred WHERE spent) USING (id)) AS s ON {same_group})

-- name: look_further
-- A large household has few donors of its size in a group. One whose best action is poor waits for the next level too.
-- Not so if it lacks a variable for all its members: then only the group says what its values are like.
INSERT INTO _waiting
WITH pools AS (SELECT size, count(*) AS donors, {groups} FROM _donors GROUP BY ALL),
poorly_served AS (FROM _units SEMI JOIN (FROM _actions WHERE action.chosen AND action.excess > {margin}) USING (id)),
wholly_blank AS (
    SELECT id FROM _nonresponse JOIN poorly_served USING (id) GROUP BY id, size, variable HAVING count(*) = size OR min(position) = 0
)
SELECT id, u.size, u.size
FROM poorly_served AS u
JOIN pools AS s ON s.size = u.size AND {same_group}
WHERE donors < {search} AND id NOT IN (FROM wholly_blank)

-- name: keep_better
-- The wider group wins only if its best action is better by the margin. That does not depend on any draw.
DELETE FROM _actions AS a
USING (
    SELECT id, if(arg_max(action.excess, level) + $margin < arg_min(action.excess, level), max(level), min(level)) AS level
    FROM _actions
    WHERE action.chosen
    GROUP BY id
    HAVING count(*) > 1
) AS better
WHERE a.id = better.id AND a.level <> better.level

-- name: retry_overwriting
-- One donor seldom fits all the blanks of a large household, and reported cells then give way. So a unit waits for the
-- last level too if its action changes any though it broke no rule, or else more than one. A cell that was blanked as
-- wrong is that one.
INSERT INTO _waiting
WITH blanks AS (SELECT id, count(*) AS cells FROM _nonresponse GROUP BY id),
failed AS (
    SELECT id, 1 AS needed
    FROM _failures
    ANTI JOIN (FROM _nonresponse WHERE reason = 'inconsistent') USING (id)
    WHERE NOT soft
    GROUP BY id
)
SELECT id, size, size
FROM _actions JOIN _units USING (id) LEFT JOIN blanks USING (id) LEFT JOIN failed USING (id)
WHERE action.chosen AND size > 1 AND len(action.changes) - coalesce(cells, 0) > coalesce(needed, 0)

-- name: keep_fewer_changes
-- The last level wins only if it changes fewer cells, and at no greater distance.
DELETE FROM _actions AS a
USING (
    SELECT id, whole.level AS whole_level,
        (len(pieced.action.changes) < len(whole.action.changes) AND pieced.action.d_fa <= whole.action.d_fa) IS true AS fewer
    FROM (FROM _actions WHERE action.chosen AND level < $level) AS whole
    LEFT JOIN (FROM _actions WHERE action.chosen AND level = $level) AS pieced USING (id)
) AS verdict
WHERE a.id = verdict.id AND a.level = if(fewer, whole_level, $level)

-- name: next_size
-- Points each waiting recipient at the next larger size that has donors, and counts those that have one.
UPDATE _waiting AS w
SET donor_size = next.size
FROM (
    SELECT id, min(s.size) FILTER (s.size > waiting.donor_size) AS size
    FROM _waiting AS waiting
    JOIN _units AS u USING (id)
    LEFT JOIN (SELECT DISTINCT size, {groups} FROM _donors) AS s ON {same_group}
    GROUP BY id
) AS next
WHERE w.id = next.id;

SELECT count(donor_size) FROM _waiting

-- name: reuse
-- A donor that serves n records weighs n + 1 times in a total, which adds about n squared to its variance.
SELECT count(*) AS donors, coalesce(sum(uses), 0) AS served, max(uses) AS most, sum(uses * uses) AS squares,
    (SELECT count(*) FROM _units) AS records
FROM (SELECT count(*) AS uses FROM _actions WHERE action.chosen AND action.donor IS NOT NULL GROUP BY action.donor)
