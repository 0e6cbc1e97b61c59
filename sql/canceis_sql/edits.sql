-- What a compiled edit becomes: a query for the failures (keys, rule, positions) of rules that name the same positions.
-- {rows} joins a unit to a member for each position. {keys} are the unit's, and {positions} those of p1, p2 and so on.

-- name: failures
-- For a few rules. {condition} holds where any of them fails, and {rule} gives the number of each that does.
SELECT {keys}, {rule} AS rule, CAST([{positions}] AS INTEGER[]) AS positions
FROM {rows}
WHERE {condition}

-- name: looked_up
-- For many. Rows that meet the same conditions fail the same rules, and a census has few kinds of row.
-- Each condition is a bit of the {words}: set in {met} where a row meets it, and in {needed} where a rule needs it.
WITH met AS MATERIALIZED (
    SELECT {keys}, CAST([{positions}] AS INTEGER[]) AS positions, {met} FROM {rows} WHERE {condition}
)
SELECT {keys}, rule, positions
FROM met
JOIN (
    SELECT kinds.*, CAST(rule AS INTEGER) AS rule
    FROM (SELECT DISTINCT {words} FROM met) AS kinds
    JOIN (SELECT {numbers} AS rule, {needed}) AS rules ON {holds}
) USING ({words})

-- name: rule
-- What spec.rules holds: one rule's failures, straight from the processing tables.
WITH {relations}
SELECT {unit} AS unit, positions
FROM (
{failures}
) AS failures

-- name: pointed_at
-- Joins the member whom a {pointer} names. There is none where it holds a code.
LEFT JOIN (SELECT {renamed}, COLUMNS(lambda c: NOT regexp_full_match(c, 'k[0-9]+')) FROM _members) AS {row}
    ON {same_unit} AND {row}.{target} = {pointer}

-- name: aggregate
-- Over each row e of a unit, beside the {others} that the rule names. It is in doubt, and NULL, where a missing cell
-- hides whether a row counts or what it adds. A skipped question adds nothing.
WITH contributions AS (
    SELECT {groups}, {place} AS place, {taken} AS taken, {value} AS x, {lacks_taken} AS lacks_taken, {lacks} AS lacks
    FROM {rows} AS e {others}
    {joins}
)
SELECT * EXCLUDE (place, taken, x, lacks_taken, lacks),
    bool_or((taken IS NULL AND lacks_taken) OR (taken IS true AND x IS NULL AND lacks)) AS doubt,
    CASE WHEN NOT doubt THEN {reduced} END AS value
FROM contributions
GROUP BY ALL

-- name: asked
-- Adds to the units, or to the members, whether each of some questions applies: NULL where a missing cell decides it.
SELECT {row}.*, {asked} FROM {rows} AS {row} {others} {joins}

-- name: answers
-- What a formula gives for each combination of values that a kernel has asked about.
SELECT row, CAST({answer} AS DOUBLE) AS answer FROM _questions AS _asked

-- name: functions
-- DuckDB's own functions of values, and whether each may differ from call to call.
SELECT lower(function_name), bool_or(stability IS NOT DISTINCT FROM 'VOLATILE')
FROM duckdb_functions()
WHERE function_type IN ('scalar', 'macro', 'aggregate')
GROUP BY ALL
UNION ALL
SELECT unnest(['coalesce', 'ifnull', 'if', 'try', 'unnest']), false
