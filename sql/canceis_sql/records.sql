-- The first stage of every method: stage the step's records, and find what is wrong with them.
-- A unit is what is edited as one, such as a household; its members are, say, the persons. Here and in every file,
-- a slot in braces takes SQL that is made from the user's tables and rules, and a name after $ is a bound value.
-- Reads the processing tables. Writes audit.failures. Makes:
--   _units        a row for each record, which is a unit or, with per := 'member', a member. It has id, the key as k0,
--                 k1 ..., size, the grouping columns as g0, g1 ..., and each variable as "table.variable"
--   _members      a row for each member of a record: the record's key, position from 1, and the members' variables
--   _failures     each rule that a record fails
--   _nonresponse  each cell to impute that is missing or invalid. Such a cell is NULL in _units and _members
-- Rules and variables go by number. {keys} is k0, k1 ...; {unit} and {member} are record u's key as the audit's text.

-- name: choose_rows
-- With `rows`: the records that meet the user's {condition}. One whose members disagree on it is refused.
CREATE OR REPLACE TEMP TABLE _rows AS
SELECT {keys}, bool_or(holds) AS taken, bool_or(holds) AND NOT bool_and(holds) AS split
FROM (SELECT {named_keys}, CAST({condition} AS BOOLEAN) AS holds FROM {tables})
GROUP BY {keys}

-- name: stage_units
-- {units} joins the step's tables on their key. A record's id is its rank by order_by and then by key.
-- Numbering sorted rows is quicker than a window with an order.
CREATE OR REPLACE TEMP TABLE _units AS
SELECT row_number() OVER () AS id, * FROM (FROM ({units}) AS u {chosen} ORDER BY {order})

-- name: stage_units_unordered
-- For a method that needs no order, any distinct numbers will do as ids, and a sort is spared.
CREATE OR REPLACE TEMP TABLE _unit_rows AS SELECT * FROM ({units}) AS u {chosen};
CREATE OR REPLACE TEMP VIEW _units AS SELECT rowid AS id, * FROM _unit_rows

-- name: stage_members
CREATE OR REPLACE TEMP TABLE _members AS {members}

-- name: lot
-- Deals the ids out evenly from 0 to 1, so that a sample depends on neither the seed nor the order of rows.
(CAST(id AS UBIGINT) * 2654435769 % 4294967296 / 4294967296)

-- name: other_total
-- Part of {units}: an aggregate over another table's rows, which are staged in the same way.
LEFT JOIN (
    WITH {relations}
    SELECT {own_keys}, true AS {found}, value AS {total} FROM ({totals})
) USING ({keys})

-- name: no_failures
-- positions has the members that the rule's p1, p2 ... stood for.
CREATE OR REPLACE TEMP TABLE _failures (id BIGINT, rule INTEGER, positions INTEGER[], soft BOOLEAN)

-- name: find_failures
-- {failures} is the compiled rules: see edits.sql.
INSERT INTO _failures
SELECT u.id, f.rule, {positions}, list_contains(CAST($soft AS INTEGER[]), f.rule)
FROM ({failures}) AS f
JOIN _units AS u USING ({keys})

-- name: without_oversized
-- In place of {failures}, where some unit is too large for the rules to be replicated over its members.
WITH _units AS (FROM temp._units WHERE size <= {largest}),
_members AS (FROM temp._members SEMI JOIN _units USING ({keys}))
FROM ({failures})

-- name: no_nonresponse
-- Position 0 holds the record's own cells.
CREATE OR REPLACE TEMP TABLE _nonresponse (id BIGINT, position INTEGER, variable INTEGER, reason VARCHAR)

-- name: find_nonresponse
-- Once for the records' own variables, and once for their members'. The three lists have an item for each variable.
INSERT INTO _nonresponse
WITH cells AS (
    SELECT id, {position} AS position, unnest([{variables}]) AS variable, unnest([{lacking}]) AS lacking, unnest([{missing}]) AS missing
    FROM {rows}
    WHERE {incomplete}
)
SELECT id, position, variable, if(missing IS false, 'invalid', 'missing') FROM cells WHERE lacking

-- name: mark_unparsed
-- Text that did not fit its column is NULL in the table, but it was an answer: until a step changes it, it is invalid.
UPDATE _nonresponse AS n
SET reason = 'invalid'
FROM (SELECT u.id, {position} AS position, {unit} AS unit, {member} AS member FROM {rows}) AS cell
JOIN audit.unparsed AS a ON a.unit = cell.unit AND a.member IS NOT DISTINCT FROM cell.member
WHERE (n.id, n.position, n.variable) = (cell.id, cell.position, {number})
    AND a.table_name = $table_name AND a.variable = $variable
    AND NOT list_contains(CAST($missing_words AS VARCHAR[]), a.value)
    AND a.row_number NOT IN (SELECT row_number FROM audit.duplicates WHERE table_name = $table_name)
    AND NOT EXISTS (
        FROM audit.changes AS c
        WHERE (c.table_name, c.variable, c.unit) = ($table_name, a.variable, a.unit) AND c.member IS NOT DISTINCT FROM a.member
    )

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

-- name: blank_words
-- Text that other programs write for a blank is an answer here. For each text variable without codes, to warn of it.
SELECT {label} AS label, {cell} AS word, count(*) AS cells
FROM {rows}
WHERE strlen({cell}) <= 4 AND list_contains(['NA', 'N/A', 'NaN', 'nan', 'NULL', '.', ''], {cell})
GROUP BY word

-- name: bad_weights
-- {weights} has a sampling weight for each record, or for each of its members.
SELECT count(*) AS records, min({unit}) AS unit
FROM _units AS u
SEMI JOIN (
    SELECT id FROM ({weights}) GROUP BY id HAVING count(weight) < count(*) OR min(weight) <> max(weight) OR max(weight) NOT BETWEEN 0 AND 1e100
) USING (id)

-- name: find_blanks
-- For deduction and EM: the cells that the `blank` rows of the failed rules distrust. A row gives a fixed position (0
-- for the unit's own cells), or which of the rule's variable positions it follows, or neither to mean every member.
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
