CREATE OR REPLACE VIEW {view} AS
SELECT {keys}, {flags}
FROM {table} AS t
LEFT JOIN (
    SELECT unit, member, {last_steps}
    FROM audit.changes
    JOIN audit.steps USING (step)
    WHERE table_name = {table_name} AND operation <> 'delete'
    GROUP BY unit, member
) AS c ON {same_row}
