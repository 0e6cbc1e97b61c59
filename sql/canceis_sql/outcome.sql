-- The last stage of a method: name the cells that it chose to change, make the changes, and audit every record.
-- Reads what records.sql and recipients.sql made. Makes _cells and _changes, which changes.sql writes to the tables.
-- Writes audit.outcomes and audit.donors; also audit.overwritten, soft_cases, detailed_actions and cell_moments.
-- {unit} and {member} are record u's key as the audit's text; {donor} and {donor_member} are donor d's.

-- name: donated_cells
-- The cells of the actions, where each names the donor's cell. {value} is NULL if a kernel's number would not be exact.
SELECT id, action_number AS number, chosen, variable, position, donor, donor_position, {value} AS value
FROM (
    SELECT id, number AS action_number, action.chosen AS chosen, unnest(action.changes, recursive := true) FROM _actions
) AS cell

-- name: valued_cells
-- The same, where an action gives only values.
SELECT id, action_number AS number, chosen, variable, position, donor, position AS donor_position, {value} AS value
FROM (
    SELECT id, number AS action_number, action.chosen AS chosen, action.donor AS donor, unnest(action.changes, recursive := true)
    FROM _actions
) AS cell

-- name: find_involved
-- {found} is such a list of cells. Only the few records that it names are joined from here on.
CREATE OR REPLACE TEMP TABLE _found AS {found};
CREATE OR REPLACE TEMP TABLE _involved AS
FROM _units WHERE id IN (SELECT id FROM _found UNION SELECT CAST(donor AS BIGINT) FROM _found);

SELECT bool_or(value IS NULL AND donor IS NOT NULL) FROM _found

-- name: name_cells
-- From numbers to names and text. A new value is the one given, or else its donor's, which {members} joins.
-- With {skips}, an empty cell may have become missing only through another change.
CREATE OR REPLACE TEMP TABLE _cells AS
SELECT c.id, c.number, c.chosen, c.position, {table_name} AS table_name, {unit} AS unit, {member} AS member,
    {variable} AS variable, coalesce(CAST(c.value AS VARCHAR), {value}) AS new_value,
    coalesce(n.reason, if({skips} AND {old_value} IS NULL, 'missing', 'inconsistent')) AS reason,
    {old_value} AS old_value, {is_amount} AS is_amount,
    CASE WHEN d.id IS NOT NULL THEN {donor} END AS donor,
    CASE WHEN d.id IS NOT NULL THEN {donor_member} END AS donor_member
FROM _found AS c
JOIN _involved AS u ON u.id = c.id
LEFT JOIN _involved AS d ON d.id = c.donor
LEFT JOIN _nonresponse AS n ON n.id = c.id AND n.position = c.position AND n.variable = c.variable
{members}

-- name: find_overwritten
-- The reported cells that the step changes: valid, and untouched by any earlier step.
CREATE OR REPLACE TEMP TABLE _overwriting AS
SELECT id, table_name, unit, member, variable
FROM _cells AS c
WHERE chosen AND reason = 'inconsistent' AND NOT EXISTS (
    FROM audit.changes AS earlier
    WHERE (earlier.table_name, earlier.unit, earlier.variable) = (c.table_name, c.unit, c.variable)
        AND earlier.member IS NOT DISTINCT FROM c.member
);

SELECT count(*) FROM _overwriting

-- name: recheck
-- The {failures} of some records when the {relations} hold other values: as reported, or as imputed.
SELECT u.id, f.rule, {positions} AS positions
FROM (WITH {relations} {failures}) AS f
JOIN temp._units AS u USING ({keys})
WHERE u.id IN ({ids})

-- name: rechecked_rows
-- One table's part in those relations.
(
    SELECT t.*
    FROM {rows} AS t
    SEMI JOIN (SELECT {keys} FROM temp._units WHERE id IN ({ids})) AS chosen ON {same_unit}
)

-- name: audit_overwritten
-- Such a cell is overwritten if its record, as it was reported, broke none of the step's rules: it is changed only
-- to fit what was imputed, now or earlier.
INSERT INTO audit.overwritten
SELECT $step, table_name, unit, member, variable FROM _overwriting WHERE id NOT IN ({failed_as_reported})

-- name: choose_changes
CREATE OR REPLACE TEMP VIEW _changes AS
SELECT table_name, unit, member, variable, new_value, coalesce({reason}, reason) AS reason, donor, donor_member
FROM _cells
WHERE chosen

-- name: audit_soft_cases
-- The cases of soft rules that the records meet after the changes, and did not before.
INSERT INTO audit.soft_cases
SELECT $step, {unit}, {member}, CAST($edits AS VARCHAR[])[rule + 1], CAST($rules AS VARCHAR[])[rule + 1], positions
FROM (({after}) EXCEPT FROM _soft_before) AS cases
JOIN _units AS u USING (id)

-- name: audit_actions
-- With `detail`: every action, chosen or not.
INSERT INTO audit.detailed_actions BY NAME
SELECT $step AS step, {unit} AS unit, {member} AS member,
    CASE WHEN d.id IS NOT NULL THEN {donor} END AS donor,
    CASE WHEN d.id IS NOT NULL THEN {donor_member} END AS donor_member,
    changes, action.d_fa AS d_fa, action.d_fp - least(action.d_fp, action.d_fa) AS d_ap, action.d_fpa AS d_fpa,
    action.probability AS probability, action.chosen AS chosen
FROM _actions AS a
JOIN (
    SELECT id, number, list_sort(list(struct_pack(table_name, member, variable, value := new_value))) AS changes
    FROM _cells
    GROUP BY id, number
) USING (id, number)
JOIN _involved AS u ON u.id = a.id
LEFT JOIN _involved AS d ON d.id = action.donor

-- name: audit_moments
-- Each cell's distribution over its record's actions. Those that leave it alone count for its old value.
-- An amount gets its mean and variance; each code its probability p, and p (1 - p).
-- A skipped amount counts as 0, which is what it adds to a total.
INSERT INTO audit.cell_moments
WITH offered AS (
    SELECT id, table_name, unit, member, variable, is_amount, old_value, new_value, action.probability AS p
    FROM _cells
    JOIN _actions USING (id, number)
),
outcomes AS (
    SELECT table_name, unit, member, variable, is_amount, new_value AS outcome, p FROM offered
    UNION ALL
    SELECT table_name, unit, member, variable, is_amount, old_value, 1 - fsum(p) AS rest
    FROM offered
    GROUP BY table_name, unit, member, variable, is_amount, old_value
    HAVING rest > 1e-12
),
centred AS (
    SELECT *, CASE WHEN is_amount THEN coalesce(CAST(outcome AS DOUBLE), 0) END AS x,
        sum(p * x) OVER (PARTITION BY table_name, unit, member, variable) AS mean
    FROM outcomes
)
SELECT $step, table_name, unit, member, variable, CASE WHEN NOT is_amount THEN coalesce(outcome, '(skipped)') END AS value,
    round(coalesce(fsum(p * x), fsum(p)), 12),
    round(coalesce(fsum(p * (x - mean) ^ 2), greatest(0, fsum(p) * (1 - fsum(p)))), 12)
FROM centred
GROUP BY table_name, unit, member, variable, value

-- name: pack_donors
-- Most of a census is donors. Where the key is a whole number, 64 of them share a row.
(
    SELECT CAST(k0 AS BIGINT) & -64 AS k0, bit_or(CAST(1 AS UBIGINT) << CAST(k0 & 63 AS UBIGINT)) AS bits, {others}
    FROM {donors}
    GROUP BY ALL
)

-- name: audit_donors
INSERT INTO audit.donors
SELECT $step, {unit}, {member}, {group}, size, {bits} FROM {donors} AS u

-- name: unanswered_in_class
-- For each variable: those still waiting who lack it, as everyone in their must_match class does. Of a record that
-- is alone in its class, it is enough to say that there is no donor.
SELECT id, {label} AS label, {within} AS within
FROM (FROM _units SEMI JOIN _waiting USING (id) SEMI JOIN (FROM _nonresponse WHERE variable = {number}) USING (id)) AS u
SEMI JOIN (SELECT {classes} FROM {rows} GROUP BY ALL HAVING count({cell}) = 0 AND min(id) < max(id)) AS pool ON {alike}

-- name: explain_unanswered
CREATE OR REPLACE TEMP TABLE _unanswered AS {unanswered};

UPDATE _excluded AS x
SET reason = 'there is no donor' || within || ', since nobody there answered ' || labels || '; take a variable out of must_match'
FROM (SELECT id, within, string_agg(label, ', ' ORDER BY label) AS labels FROM _unanswered GROUP BY ALL) AS n
WHERE n.id = x.id;

SELECT label, min(within) AS within, count(DISTINCT within) AS classes FROM _unanswered GROUP BY label ORDER BY label

-- name: audit_records
-- Every record but the donors. One that is still waiting is unresolved; {within} names its must_match class.
INSERT INTO audit.outcomes BY NAME
WITH outcomes AS (
    SELECT x.id, x.failed, x.reason, a.level, a.action.d_fp AS distance,
        a.action.d_fa AS d_fa, a.action.d_fpa AS d_fpa, a.action.probability AS probability,
        CASE WHEN d.id IS NOT NULL THEN {donor} END AS donor,
        CASE WHEN d.id IS NOT NULL THEN {donor_member} END AS donor_member,
        nullif(concat_ws('; ',
            CASE WHEN a.action.soft THEN 'imputed into a new case of a soft or respected edit' END,
            CASE WHEN a.action.cut_short THEN 'the search reached its limit' END,
            {remark}
        ), '') AS remark
    FROM _excluded AS x
    LEFT JOIN (FROM _actions WHERE action.chosen) AS a ON a.id = x.id
    LEFT JOIN _involved AS d ON d.id = a.action.donor
),
unserved AS (
    SELECT id,
        CASE WHEN id IN (SELECT id FROM _actions) THEN 'the search reached its limit before it found an action that passes the edits'
            WHEN pool.found THEN 'no donor' || {within} || ' gives an action that passes the edits'
            ELSE 'there is no donor' || {within} END AS why
    FROM _waiting
    JOIN _units AS u USING (id)
    LEFT JOIN (SELECT DISTINCT true AS found, {classes} FROM _units ANTI JOIN _excluded USING (id)) AS pool ON {alike}
)
SELECT $step AS step, {unit} AS unit, {member} AS member, {group} AS imputation_group, size,
    CASE WHEN o.level IS NOT NULL THEN 'imputed' WHEN o.failed THEN 'unresolved' ELSE 'passed' END AS status,
    o.donor, o.donor_member, o.level, o.distance, coalesce(o.reason, o.why, o.remark) AS reason,
    o.d_fa, o.d_fpa, CASE WHEN NOT {detail} THEN o.probability END AS probability
FROM _units AS u
JOIN (FROM outcomes LEFT JOIN unserved USING (id)) AS o ON o.id = u.id

-- name: count
SELECT count(*) AS imputed,
    (SELECT count(*) FROM _excluded WHERE failed) - count(*) AS unresolved,
    count(*) FILTER (level > 1) AS widened,
    count(*) FILTER (action.cut_short) AS cut_short,
    count(*) FILTER (action.soft) AS soft,
    (SELECT count(*) FROM audit.overwritten WHERE step = $step) AS overwritten
FROM _actions
WHERE action.chosen

-- name: cell_json
-- For the tables that EM and the log-linear step fit: one of their cells, as the audit shows it.
to_json(map_from_entries(list_transform(cells, lambda cell: (
    {label} || CASE WHEN cell.position > 0 THEN '(' || cell.position || ')' ELSE '' END, {value}
))))
