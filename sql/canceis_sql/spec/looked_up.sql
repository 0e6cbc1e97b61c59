-- Rows that meet the same conditions fail the same rules, and a census has few kinds of row.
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
