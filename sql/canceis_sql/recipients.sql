-- The second stage of the NIM, EM and the log-linear step: sort the records into donors and recipients, hand them to
-- the method's kernel, and collect the actions that it finds. An action is a set of changes that lets a record pass.
-- Reads what records.sql made. Makes:
--   _excluded  the records that are no donors. Every other row of _units is a donor
--   _waiting   the recipients that have no action yet
--   _actions   each recipient's actions: their donor, distances, probability and changes. One of them is `chosen`

-- name: outlying
-- The records whose {cell} was listed as an outlier, and still has that value.
SELECT id
FROM (SELECT u.id, {unit} AS unit, {member} AS member, {cell} AS value FROM {rows}) AS cell
SEMI JOIN (FROM audit.outliers WHERE table_name = {table_name} AND variable = {variable}) AS o
    ON o.value = cell.value AND o.unit = cell.unit AND o.member IS NOT DISTINCT FROM cell.member

-- name: list_imputed_before
-- An imputed value is not passed on, nor is an outlier. One that was deduced, corrected or updated is as good as reported.
-- A replay that measures the error has {withheld} half of the records in the same way.
CREATE OR REPLACE TEMP TABLE _outlying AS {outlying};
CREATE OR REPLACE TEMP VIEW _imputed_before AS
SELECT id
FROM _units AS u
SEMI JOIN (
    SELECT unit, if({per_member}, member, NULL) AS member
    FROM audit.changes
    WHERE list_contains([{imputed}], [table_name, variable]) AND reason NOT IN ({as_reported})
) AS c ON c.unit = {unit} AND c.member IS NOT DISTINCT FROM {member}
UNION ALL
FROM _outlying
UNION ALL
SELECT id FROM _units AS u WHERE {withheld}

-- name: exclude
-- `failed` marks the recipients. A record that fails only soft edits, or was imputed before, neither gives nor takes.
-- `reason` says why no donor could help, as when a rule names no variable that the step may change.
CREATE OR REPLACE TEMP TABLE _excluded AS
WITH failing AS (
    SELECT id, NOT soft AS failed, nullif(CAST($hopeless_rules AS VARCHAR[])[rule + 1], '') AS reason FROM _failures
),
incomplete AS (SELECT id, true AS failed FROM _nonresponse),
imputed_before AS (SELECT id, false AS failed FROM _imputed_before),
-- The unit has no row in one of the tables to impute into.
rowless AS (SELECT id, true AS failed, {lacks_row} AS reason FROM _units WHERE reason IS NOT NULL),
oversized AS (
    SELECT id, true AS failed, $too_large AS reason
    FROM _units
    WHERE size > $most_imputed AND (size > $most_edited OR id IN (SELECT id FROM failing WHERE failed UNION ALL SELECT id FROM incomplete))
)
SELECT id, bool_or(failed) AS failed, min(reason) AS reason
FROM (
    FROM failing UNION ALL BY NAME FROM incomplete UNION ALL BY NAME FROM imputed_before
    UNION ALL BY NAME FROM rowless UNION ALL BY NAME FROM oversized
)
GROUP BY id

-- name: queue
-- donor_size is the number of members that a recipient's donors are to have: at first, its own.
CREATE OR REPLACE TEMP TABLE _waiting AS
SELECT id, size, size AS donor_size FROM _units SEMI JOIN (FROM _excluded WHERE failed AND reason IS NULL) USING (id);

CREATE OR REPLACE TEMP TABLE _actions (id BIGINT, level INTEGER, number BIGINT, action {action})

-- name: answer
bool_or({asked} IS NOT false AND {cell} IS NOT NULL)

-- name: answered_early
-- The first rows show an answer to nearly every variable to impute.
SELECT [{answers}] FROM (FROM {rows} LIMIT 2048)

-- name: nobody_answered
-- For each of the others. Those who lack such a one are set aside, since any value would be made up.
SELECT (SELECT true FROM {rows} WHERE {asked} LIMIT 1)
    AND (SELECT true FROM {rows} WHERE {asked} IS NOT false AND {cell} IS NOT NULL LIMIT 1) IS NULL

-- name: set_aside
-- Recipients that the method cannot take stay unresolved.
UPDATE _excluded SET reason = $reason WHERE id IN (SELECT id FROM _waiting WHERE {condition})

-- name: prepare_blanking
-- A method may first judge which reported cells are wrong. Those are then imputed as if they were missing.
CREATE OR REPLACE TEMP TABLE _blanked (id BIGINT, variable INTEGER, position INTEGER)

-- name: collect_blanks
INSERT INTO _blanked SELECT id, unnest(result, recursive := true) FROM {results}

-- name: blank_units
UPDATE _units SET {cell} = NULL WHERE id IN (SELECT id FROM _blanked WHERE variable = {variable})

-- name: blank_members
UPDATE _members
SET {cell} = NULL
WHERE ({keys}, position) IN (SELECT {keys}, position FROM _blanked JOIN _units USING (id) WHERE variable = {variable})

-- name: count_as_blank
INSERT INTO _nonresponse SELECT id, position, variable, 'inconsistent' FROM _blanked

-- name: fetch_units
-- A {batch} of records goes to the kernel as numbers. `slot` is a record's place in the batch.
SELECT slot, id, 0 AS position, {size} AS size, {columns} FROM {batch} AS u

-- name: fetch_members
SELECT b.slot, m.position, {columns} FROM {batch} AS b JOIN _members AS m USING ({keys}) WHERE {near}

-- name: add_actions
-- {results} calls the kernel, which gives a list of actions for each recipient: empty if it found none at this level,
-- and NULL if its search reached the limit.
INSERT INTO _actions
SELECT id, {level}, generate_subscripts(actions, 1), unnest(actions) FROM (SELECT id, coalesce(result, [NULL]) AS actions FROM {results})

-- name: count_waiting
DELETE FROM _waiting WHERE id IN (SELECT id FROM _actions WHERE action.chosen);

SELECT count(*) FROM _waiting
