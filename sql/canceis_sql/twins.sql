-- Finds twins: sound units that resemble the recipients, in which the recipients' blanks can be made again. What the
-- steps then give a twin can be set beside its truth. intervals.sql and trial.sql both do.
-- Reads audit and response. Makes _blanks, _anchors and _twins, and for each table the cells to hide.
-- A family is the tables that share a unit key. A `run` is one replay, and its twins are from one `part` of the units.

-- name: blanks
-- The missing and invalid cells that steps filled. Those of the $tried steps make their unit a recipient, and one of
-- them, drawn by lot, is its anchor: the twin is to resemble it in that row. A dwelling's anchor is its status.
CREATE OR REPLACE TEMP TABLE _blanks AS
SELECT step, table_name, unit, member, variable
FROM audit.changes
WHERE list_contains($steps, step) AND list_contains($tables, table_name) AND operation = 'update' AND reason <> 'derived'
    AND (reason = 'replaced') = $whole AND (old_value IS NULL OR reason IN ('missing', 'invalid'));

-- name: anchors
CREATE OR REPLACE TEMP TABLE _anchors AS
SELECT unit, count(*) OVER () AS recipients, unnest(anchor)
FROM (
    SELECT unit, arg_min(struct_pack(table_name, member, variable), hash(unit, member, variable, $salt)) AS anchor
    FROM (
        FROM _blanks WHERE list_contains($tried, step) AND NOT $whole
        UNION ALL BY NAME
        SELECT CAST($tables AS VARCHAR[])[1] AS table_name, unit FROM audit.wdi_recipients WHERE list_contains($tried, step)
    )
    GROUP BY unit
)
ORDER BY hash(unit, $salt)
LIMIT {most};

-- name: anchored
SELECT table_name, list(DISTINCT variable ORDER BY variable) AS variables, CAST(sum(count(*)) OVER () AS BIGINT) AS anchors,
    max(recipients) / anchors AS weight
FROM _anchors
GROUP BY table_name
ORDER BY table_name

-- name: rows
-- Of one table, as reported: the anchors, and the rows of the {most} sound units. {offers} says of each anchor variable
-- whether the row could stand in for it. A unit's part follows from its {lot}.
WITH sound AS (
    FROM (SELECT DISTINCT {unit} AS unit FROM {table} AS t0 WHERE {is_donor})
    WHERE unit NOT IN (
        SELECT unit FROM audit.outcomes WHERE list_contains($tried, step) AND status <> 'passed'
        UNION ALL
        SELECT unit FROM audit.changes
        WHERE list_contains($tables, table_name) AND reason <> 'derived'
            AND (list_contains($tried, step) OR reason = 'replaced' OR (reason <> 'updated' AND list_contains($imputed, variable)))
    )
    ORDER BY hash(unit, $salt)
    LIMIT {most}
),
rows AS (
    SELECT *, row_number() OVER (PARTITION BY unit ORDER BY place) AS position, count(*) OVER (PARTITION BY unit) AS size
    FROM (SELECT {unit} AS unit, {member} AS member, {place} AS place, {offers}, {features} FROM {rows})
    WHERE unit IN (FROM sound UNION ALL SELECT unit FROM _anchors WHERE table_name = $table_name)
)
SELECT r.* EXCLUDE (member, place, position, size), least(size, 15) * 16 + least(position, 15) AS stratum,
    CASE WHEN a.unit IS NULL THEN -1 ELSE list_position(CAST($variables AS VARCHAR[]), a.variable) - 1 END AS anchor,
    hash(r.unit, r.member, $salt, 1) AS luck, {lot} AS lot
FROM rows AS r
LEFT JOIN _anchors AS a USING (unit)
WHERE a.unit IS NULL OR a.member IS NOT DISTINCT FROM r.member
ORDER BY luck, r.unit, r.member

-- name: twins
-- Each recipient has been _matched with its nearest in each run. A twin takes the blanks of one, and weighs for all.
CREATE OR REPLACE TEMP TABLE _twins AS
SELECT run, twin, arg_min(recipient, hash(recipient, run, $salt)) AS recipient, sum(weight) AS weight
FROM _matched
GROUP BY run, twin
QUALIFY row_number() OVER (ORDER BY run, hash(twin, $salt, 2)) <= {most};

-- name: hidden
-- The twins' cells of one table that their recipients lacked, member by member in the order of the roster.
WITH rows AS (
    SELECT *, row_number() OVER (PARTITION BY unit ORDER BY place) AS position
    FROM (SELECT {unit} AS unit, {member} AS member, {place} AS place, struct_pack({cells}) AS t FROM {table} AS t0)
    WHERE unit IN (SELECT twin FROM _twins UNION ALL SELECT recipient FROM _twins)
),
-- Apart, or DuckDB may first join all rows that have the same position.
wanted AS MATERIALIZED (
    SELECT run, b.table_name, twin, position, b.variable, weight
    FROM _twins AS p
    JOIN _blanks AS b ON b.unit = p.recipient AND b.table_name = $table_name
    JOIN (SELECT unit, member, position FROM rows) AS r ON r.unit = b.unit AND r.member IS NOT DISTINCT FROM b.member
)
SELECT DISTINCT run, b.table_name, own.unit, own.member, b.variable, {truth} AS truth, weight
FROM wanted AS b
JOIN rows AS own ON own.unit = b.twin AND own.position = b.position
WHERE truth IS NOT NULL

-- name: unanswered
-- As `hidden`, for every cell that a recipient left empty, filled or not. They have no truth, since they are not scored.
WITH rows AS (
    SELECT *, row_number() OVER (PARTITION BY unit ORDER BY place) AS position
    FROM (SELECT {unit} AS unit, {member} AS member, {place} AS place, [{empty}] AS empty FROM ({reported}) AS t0)
    WHERE unit IN (SELECT twin FROM _twins UNION ALL SELECT recipient FROM _twins)
),
wanted AS MATERIALIZED (
    SELECT run, twin, position, unnest(empty) AS variable, weight FROM _twins JOIN rows ON unit = recipient
)
SELECT run, $table_name AS table_name, unit, member, variable, CAST(NULL AS VARCHAR) AS truth, weight
FROM wanted AS b
JOIN rows AS own ON own.unit = b.twin AND own.position = b.position
WHERE variable IS NOT NULL AND NOT list_contains(own.empty, variable)

-- name: hide
-- In the copy. {columns} are each set to NULL if `variables` has them, or has one that they were derived from.
UPDATE {table} AS t
SET {columns}
FROM (SELECT unit, member, list(variable) AS variables FROM _hidden WHERE run = {run} AND table_name = $table_name GROUP BY ALL) AS c
WHERE {same_row}

-- name: hide_dwellings
UPDATE {table} AS t SET {status} = {nonresponse} FROM (SELECT twin AS unit FROM _hidden WHERE run = {run}) AS c WHERE {same_row}
