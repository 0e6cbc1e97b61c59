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
