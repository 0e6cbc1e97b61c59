UPDATE {table} AS t
SET {assignments}
FROM (
    SELECT unit, member, {cells}
    FROM audit.changes
    WHERE step = $step AND table_name = $table_name AND operation = 'update'
    GROUP BY unit, member
) AS c
WHERE {same_row}
