-- How often each valid value of one variable was reported, was imputed, and stands now.
CREATE OR REPLACE TEMP TABLE _counts AS
WITH imputed AS (
    SELECT TRY_CAST(new_value AS {type}) AS x
    FROM audit.changes
    JOIN audit.steps USING (step)
    WHERE table_name = $table_name AND variable = $variable
    QUALIFY row_number() OVER (PARTITION BY unit, member ORDER BY sequence DESC, operation = 'delete') = 1
        AND operation <> 'delete' AND reason NOT IN ('updated', 'derived', 'deduced')
),
-- What follows from the answers alone counts as reported.
settled AS (
    SELECT TRY_CAST(unnest([old_value, new_value]) AS {type}) AS x, unnest([-1, 1]) AS reported
    FROM audit.changes
    WHERE table_name = $table_name AND variable = $variable AND reason IN ('updated', 'deduced')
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
