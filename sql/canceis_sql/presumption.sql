-- Which blanks to presume skipped, where a cell that decides is missing. Reads _units and _members, as {rows}.
-- Questions that the same cells decide are taken together: a row is {undecided} if it is open whether any applies.
-- In a chain, only those count who {reached} the deciding questions. The draws are in records/presumption.py. Makes:
--   _presumed   the cells that count as skipped

-- name: none
CREATE OR REPLACE TEMP TABLE _presumed (id BIGINT, position INTEGER, variable INTEGER)

-- name: all_undecided
-- Where the step imputes no deciding cell, the blank stays.
INSERT INTO _presumed SELECT id, {position}, {variable} FROM {rows} WHERE {asked} IS NULL AND {blank}

-- name: count_rows
SELECT count(*) AS rows, count(*) FILTER ({undecided}) AS open FROM {rows} WHERE {reached}

-- name: fetch
-- The records with an open row, and a {share} of all to learn from.
SELECT id, {position} AS position, {donor} AS donor, {lot} < {share} AS sampled,
    (md5_number_lower(concat({salt}, {unit}, chr(31), {member}, chr(31), {position})) >> 11) / 9007199254740992 AS luck,
    {states}, {traits}
FROM {rows} {first_member}
WHERE {reached} AND (sampled OR id IN (SELECT id FROM {rows} WHERE {undecided}))
ORDER BY id, 2

-- name: first_member
-- It stands for the members, beside a question of the unit.
LEFT JOIN (FROM _members WHERE position = 1) AS m USING ({keys})

-- name: state
CAST({asked} IS true AS TINYINT) + 2 * CAST({asked} IS NULL AS TINYINT) + 4 * CAST({blank} IS NOT false AS TINYINT)

-- name: code
-- A number that stands for a value, and that a DOUBLE holds exactly.
CASE WHEN {cell} IS NOT NULL THEN CAST(hash({cell}) >> 12 AS DOUBLE) END

-- name: add
INSERT INTO _presumed FROM _drawn

-- name: cells
SELECT id, position, variable FROM _presumed WHERE id IN (SELECT id FROM _waiting) ORDER BY ALL
