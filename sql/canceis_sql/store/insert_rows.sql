INSERT INTO {table} BY NAME
SELECT {columns}
FROM audit.changes AS c
WHERE step = $step AND table_name = $table_name AND operation = $operation
GROUP BY c.unit, c.member
