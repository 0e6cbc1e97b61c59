CREATE OR REPLACE VIEW diagnostics.distributions AS
WITH cells AS (
    {cells}
),
imputed AS (
    -- The last change to each cell, where a method made it and the row is still there.
    SELECT table_name, variable, new_value AS value, 'imputed' AS source
    FROM audit.changes
    JOIN audit.steps USING (step)
    QUALIFY row_number() OVER (
            PARTITION BY table_name, unit, member, variable ORDER BY sequence DESC, operation = 'delete' ASC
        ) = 1
        AND operation <> 'delete' AND reason NOT IN ('updated', 'derived')
)
SELECT table_name, variable, value,
    count(*) FILTER (source = 'response') AS reported,
    count(*) FILTER (source = 'imputed') AS imputed,
    count(*) FILTER (source = 'processing') AS final
FROM (FROM cells UNION ALL BY NAME FROM imputed)
WHERE value IS NOT NULL
GROUP BY table_name, variable, value
