-- How often each valid value of one variable was reported, was imputed, and stands now.
CREATE OR REPLACE TEMP TABLE _counts AS
WITH changes AS (
    -- A value that a method gave stays imputed, whatever is made of it later.
    SELECT old_value, new_value, reason, operation,
        bool_or(reason NOT IN ('updated', 'derived', 'deduced')) OVER (PARTITION BY unit, member ORDER BY sequence) AS drawn,
        row_number() OVER (PARTITION BY unit, member ORDER BY sequence DESC, operation = 'delete') = 1 AS latest
    FROM audit.changes
    JOIN audit.steps USING (step)
    WHERE table_name = $table_name AND variable = $variable
),
imputed AS (SELECT TRY_CAST(new_value AS {type}) AS x FROM changes WHERE latest AND drawn AND operation <> 'delete'),
-- What follows from the answers alone counts as reported.
settled AS (
    SELECT TRY_CAST(unnest([old_value, new_value]) AS {type}) AS x, unnest([-1, 1]) AS reported
    FROM changes
    WHERE reason IN ('updated', 'deduced') AND NOT drawn
)
SELECT {operand} AS x, coalesce(sum(imputed), 0) AS imputed, coalesce(sum(final), 0) AS final,
    -- A derived variable has no response, so what was not imputed stands for it.
    CASE WHEN {derived} THEN coalesce(sum(final), 0) - coalesce(sum(imputed), 0) ELSE greatest(sum(reported), 0) END AS reported
FROM (
    SELECT {reported} AS x, count(*) AS reported FROM {response} AS t GROUP BY 1
    UNION ALL BY NAME
    FROM settled
    UNION ALL BY NAME
    SELECT x, count(*) AS imputed FROM imputed GROUP BY x
    UNION ALL BY NAME
    SELECT {column} AS x, count(*) AS final FROM {processing} AS t GROUP BY 1
) AS c
WHERE {valid}
GROUP BY 1
