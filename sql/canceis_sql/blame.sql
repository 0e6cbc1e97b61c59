-- Blame: which reported cells of a failed record are wrong. Those are blanked, and imputed as if they were missing.
-- Reads _units, _members, _failures, _waiting and the kernel's _chances. Writes audit.blame, and audit.suspects.

-- name: failed
SELECT DISTINCT id FROM _failures SEMI JOIN _waiting USING (id) WHERE NOT soft AND {among}

-- name: audit
INSERT INTO audit.blame
SELECT $step, CAST($tables AS VARCHAR[])[c.variable + 1], {unit}, {member}, CAST($variables AS VARCHAR[])[c.variable + 1],
    c.chance, c.blamed
FROM _chances AS c
JOIN _units AS u USING (id)
{members}

-- name: no_suspects
-- canceis_suspects judges every reported cell by the same models, a batch at a time.
CREATE OR REPLACE TEMP TABLE _suspects (id BIGINT, position INTEGER, probability DOUBLE, variable INTEGER)

-- name: add_suspects
INSERT INTO _suspects SELECT id, position, probability, {variable} FROM _found

-- name: audit_suspects
-- For each variable. A cell that a step has changed is no longer a reported one.
INSERT INTO audit.suspects
WITH cells AS (SELECT u.id, {position} AS position, {unit} AS unit, {member} AS member, {value} AS value FROM {rows})
SELECT $step, $table_name, unit, member, $variable, value, probability
FROM _suspects AS s
JOIN cells USING (id, position)
WHERE s.variable = {number} AND NOT EXISTS (
    FROM audit.changes AS c
    WHERE (c.table_name, c.variable, c.unit) = ($table_name, $variable, cells.unit) AND c.member IS NOT DISTINCT FROM cells.member
)

-- name: count_suspects
SELECT count(*) AS cells, coalesce(sum(probability), 0) AS wrong FROM audit.suspects WHERE step = $step
