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
