DELETE FROM {table} AS t
USING (
    SELECT DISTINCT unit, member FROM audit.changes WHERE step = $step AND table_name = $table_name AND operation = $operation
) AS c
WHERE {same_row}
