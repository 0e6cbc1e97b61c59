-- name: unparsed_variables
SELECT DISTINCT table_name, variable FROM audit.unparsed

-- name: waiting
CREATE OR REPLACE TEMP TABLE _waiting AS
SELECT id, {size} AS size, {size} AS donor_size
FROM _units
SEMI JOIN (FROM _excluded WHERE failed AND reason IS NULL) USING (id);

CREATE OR REPLACE TEMP TABLE _actions (id BIGINT, level INTEGER, number BIGINT, action {action})

-- name: excluded
-- `reason` is set where no donor could help.
CREATE OR REPLACE TEMP TABLE _excluded AS
SELECT id, bool_or(failed) AS failed, min(reason) AS reason
FROM (
    SELECT id, NOT soft AS failed, nullif(CAST($reasons AS VARCHAR[])[rule + 1], '') AS reason FROM _failures
    UNION ALL
    SELECT id, true, NULL FROM _nonresponse
    UNION ALL
    {others}
)
GROUP BY id

-- name: oversized
SELECT id, true, {reason}
FROM _units
WHERE size > {imputed}
    AND (size > {edited} OR id IN (SELECT id FROM _failures WHERE NOT soft UNION ALL SELECT id FROM _nonresponse))

-- name: served
DELETE FROM _waiting WHERE id IN (SELECT id FROM _actions WHERE action.chosen);

SELECT count(*) FROM _waiting

-- name: set_aside
UPDATE _excluded SET reason = $reason WHERE id IN (SELECT id FROM _waiting WHERE {condition})

-- name: valued_cells
SELECT id, action_number AS number, chosen, variable, position, donor, position AS donor_position, {value} AS value
FROM (
    SELECT id, number AS action_number, action.chosen AS chosen, action.donor AS donor, unnest(action.changes, recursive := true)
    FROM _actions
) AS cell

-- name: donated_cells
SELECT id, action_number AS number, chosen, variable, position, donor, donor_position, {value} AS value
FROM (
    SELECT id, number AS action_number, action.chosen AS chosen, unnest(action.changes, recursive := true) FROM _actions
) AS cell

-- name: audit_actions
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
    SELECT *, CASE WHEN is_amount THEN CAST(outcome AS DOUBLE) END AS x,
        sum(p * x) OVER (PARTITION BY table_name, unit, member, variable) AS mean
    FROM outcomes
)
SELECT $step, table_name, unit, member, variable, CASE WHEN NOT is_amount THEN outcome END AS value,
    round(coalesce(fsum(p * x), fsum(p)), 12),
    round(coalesce(fsum(p * (x - mean) ^ 2), greatest(0, fsum(p) * (1 - fsum(p)))), 12)
FROM centred
GROUP BY table_name, unit, member, variable, value

-- name: outcomes
SELECT count(*) AS imputed,
    (SELECT count(*) FROM _excluded WHERE failed) - count(*) AS unresolved,
    count(*) FILTER (level > 1) AS widened,
    count(*) FILTER (action.cut_short) AS cut_short,
    count(*) FILTER (action.soft) AS soft,
    (SELECT count(*) FROM audit.overwritten WHERE step = $step) AS overwritten
FROM _actions
WHERE action.chosen

-- name: audit_units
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
SELECT $step AS step, {unit} AS unit, {member} AS member, {group} AS imputation_group, {size} AS size,
    CASE WHEN o.level IS NOT NULL THEN 'imputed' WHEN o.failed THEN 'unresolved' ELSE 'passed' END AS status,
    o.donor, o.donor_member, o.level, o.distance, coalesce(o.reason, o.why, o.remark) AS reason,
    o.d_fa, o.d_fpa, CASE WHEN NOT {detail} THEN o.probability END AS probability
FROM _units AS u
JOIN (FROM outcomes LEFT JOIN unserved USING (id)) AS o ON o.id = u.id

-- name: changes
CREATE OR REPLACE TEMP VIEW _changes AS
SELECT table_name, unit, member, variable, new_value, coalesce({reason}, reason) AS reason, donor, donor_member
FROM _cells
WHERE chosen

-- name: involved
-- The few records that the actions name, so that what follows never joins the whole file.
CREATE OR REPLACE TEMP TABLE _found AS {found};
CREATE OR REPLACE TEMP TABLE _involved AS
FROM _units WHERE id IN (SELECT id FROM _found UNION SELECT CAST(donor AS BIGINT) FROM _found);

SELECT bool_or(value IS NULL AND donor IS NOT NULL) FROM _found

-- name: cells
-- Every cell of every action, with its new value: the one given, or else its donor's.
CREATE OR REPLACE TEMP TABLE _cells AS
SELECT c.id, c.number, c.chosen, c.position, {table_name} AS table_name, {unit} AS unit, {member} AS member,
    {variable} AS variable, coalesce(CAST(c.value AS VARCHAR), {value}) AS new_value, coalesce(n.reason, 'inconsistent') AS reason,
    {old_value} AS old_value, {is_amount} AS is_amount,
    CASE WHEN d.id IS NOT NULL THEN {donor} END AS donor,
    CASE WHEN d.id IS NOT NULL THEN {donor_member} END AS donor_member
FROM _found AS c
JOIN _involved AS u ON u.id = c.id
LEFT JOIN _involved AS d ON d.id = c.donor
LEFT JOIN _nonresponse AS n ON n.id = c.id AND n.position = c.position AND n.variable = c.variable
{members}

-- name: cell_json
to_json(map_from_entries(list_transform(cells, lambda cell: (
    {label} || CASE WHEN cell.position > 0 THEN '(' || cell.position || ')' ELSE '' END, {value}
))))

-- name: blanks
-- The cells that the `blank` rows of the failed rules distrust. A row gives a fixed position (0 for the unit's own
-- cells), or which of the rule's variable positions it follows, or neither to mean every member.
CREATE OR REPLACE TEMP TABLE _blanks AS
SELECT DISTINCT id, position, variable
FROM (
    SELECT id, b.variable, u.size,
        unnest(CASE WHEN coalesce(b.fixed, b.follows) IS NULL THEN range(1, u.size + 1)
            ELSE [coalesce(b.fixed, f.positions[b.follows])] END) AS position
    FROM _failures AS f
    JOIN (
        SELECT unnest(CAST($rows AS STRUCT(rule INTEGER, variable INTEGER, fixed INTEGER, follows INTEGER)[]), recursive := true)
    ) AS b USING (rule)
    JOIN _units AS u USING (id)
)
WHERE position <= size

-- name: countable
SELECT count(x) AS "values", bool_or(x <> trunc(x)) AS fractions FROM (SELECT DISTINCT {value} AS x FROM {rows})

-- name: rounded
SELECT CAST(min({value}) AS VARCHAR) FROM {rows} WHERE TRY({back}) IS DISTINCT FROM {value}

-- name: create_failures
CREATE OR REPLACE TEMP TABLE _failures (id BIGINT, rule INTEGER, positions INTEGER[], soft BOOLEAN)

-- name: without_oversized
WITH _units AS (FROM temp._units WHERE size <= {largest}),
_members AS (FROM temp._members SEMI JOIN _units USING ({keys}))
FROM ({failures})

-- name: find_failures
INSERT INTO _failures
SELECT u.id, f.rule, {positions}, list_contains(CAST($soft AS INTEGER[]), f.rule)
FROM ({failures}) AS f
JOIN _units AS u USING ({keys})

-- name: create_nonresponse
-- Position 0 holds the record's own cells.
CREATE OR REPLACE TEMP TABLE _nonresponse (id BIGINT, position INTEGER, variable INTEGER, reason VARCHAR)

-- name: nonresponse_cell
CASE WHEN {value} IS NULL THEN struct_pack(variable := {variable}, missing := coalesce({missing}, true)) END

-- name: find_nonresponse
INSERT INTO _nonresponse
SELECT id, position, cell.variable, CASE WHEN cell.missing THEN 'missing' ELSE 'invalid' END
FROM (SELECT id, {position} AS position, unnest([{cells}]) AS cell FROM {rows} WHERE {incomplete})
WHERE cell IS NOT NULL

-- name: mark_unparsed
-- Text that did not fit its column is NULL in the table, but it was an answer.
UPDATE _nonresponse AS n
SET reason = 'invalid'
FROM ({cells}) AS a
WHERE (n.id, n.position, n.variable) = (a.id, a.position, {index})
    AND a.variable = $variable
    AND NOT list_contains(CAST($missing_words AS VARCHAR[]), a.value)
    AND a.row_number NOT IN (SELECT row_number FROM audit.duplicates WHERE table_name = $table_name)
    AND NOT EXISTS (
        FROM audit.changes AS c
        WHERE (c.table_name, c.variable, c.unit) = ($table_name, a.variable, a.unit) AND c.member IS NOT DISTINCT FROM a.member
    )

-- name: cells_of
SELECT u.id, {position} AS position, a.*
FROM {rows}
JOIN {audited} AS a ON {same}
WHERE a.table_name = {table}

-- name: imputed_before
SELECT u.id
FROM _units AS u
SEMI JOIN (
    FROM audit.changes
    WHERE table_name = {table} AND variable IN ({variables}) AND reason NOT IN ('deduced', 'updated', 'derived')
) AS c ON {same_unit} AND {same_member}

-- name: blank_words
SELECT {label} AS label, {cell} AS word, count(*) AS cells
FROM {rows}
WHERE strlen({cell}) <= 4 AND list_contains(['NA', 'N/A', 'NaN', 'nan', 'NULL', '.', ''], {cell})
GROUP BY word

-- name: audit_failures
INSERT INTO audit.failures BY NAME
SELECT $step AS step, {unit} AS unit, {member} AS member,
    CAST($edits AS VARCHAR[])[f.rule + 1] AS edit, CAST($rules AS VARCHAR[])[f.rule + 1] AS rule, f.positions, f.soft
FROM _failures AS f
JOIN _units AS u USING (id)
UNION ALL
SELECT $step, {unit}, {member}, n.reason, CAST($variables AS VARCHAR[])[n.variable + 1],
    list_filter([coalesce({own_position}, n.position)], lambda position: position > 0), false
FROM _nonresponse AS n
JOIN _units AS u USING (id)

-- name: fetch_units
SELECT slot, id, 0 AS position, {size} AS size, {columns} FROM {batch} AS u

-- name: fetch_members
SELECT b.slot, m.position, {columns} FROM {batch} AS b JOIN _members AS m USING ({keys}) WHERE {near}

-- name: actions
-- A NULL action notes that the search reached its limit.
INSERT INTO _actions
SELECT id, {level}, generate_subscripts(actions, 1), unnest(actions) FROM (SELECT id, coalesce(result, [NULL]) AS actions FROM {results})

-- name: overwriting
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

-- name: audit_overwritten
INSERT INTO audit.overwritten
SELECT $step, table_name, unit, member, variable FROM _overwriting WHERE id NOT IN ({failed})

-- name: audit_soft_cases
INSERT INTO audit.soft_cases
SELECT $step, {unit}, {member}, CAST($edits AS VARCHAR[])[rule + 1], CAST($rules AS VARCHAR[])[rule + 1], positions
FROM (({after}) EXCEPT FROM _soft_before) AS cases
JOIN _units AS u USING (id)

-- name: review_rows
(
    SELECT t.*
    FROM {rows} AS t
    SEMI JOIN (SELECT {keys} FROM temp._units WHERE id IN ({ids})) AS chosen ON {same_unit}
)

-- name: review
-- The failures of some staged records, on other values than the staged ones.
SELECT u.id, f.rule, {positions} AS positions
FROM (WITH {relations} {failures}) AS f
JOIN temp._units AS u USING ({keys})
WHERE u.id IN ({ids})

-- name: units
SELECT *, {size} AS size
FROM {tables}

-- name: numbered
SELECT bool_and(numbered) FROM (SELECT {numbering} AS numbered FROM {table} AS t GROUP BY {unit})

-- name: stage_units
CREATE OR REPLACE TEMP TABLE _units AS
SELECT row_number() OVER (ORDER BY {order}) AS id, *
FROM ({units}) AS u
{limit}

-- name: stage_unordered
-- For a method that needs no order, any distinct numbers will do as ids, and a sort is spared.
CREATE OR REPLACE TEMP TABLE _unit_rows AS SELECT * FROM ({units}) AS u {limit};
CREATE OR REPLACE TEMP VIEW _units AS SELECT rowid AS id, * FROM _unit_rows

-- name: first_unit
SELECT min({unit}) FROM {rows} AS u WHERE {condition}

-- name: stage_rows
CREATE OR REPLACE TEMP TABLE _rows AS
SELECT {keys}, bool_or(holds) AS taken, bool_or(holds) AND NOT bool_and(holds) AS split
FROM (SELECT {named_keys}, CAST({condition} AS BOOLEAN) AS holds FROM {tables})
GROUP BY {keys}
