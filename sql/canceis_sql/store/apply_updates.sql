-- One column at a time: a row's other cells would otherwise be written again, and logged, for nothing.
UPDATE {table} AS t
SET {column} = {value}
FROM audit.changes AS c
WHERE c.step = $step AND c.table_name = $table_name AND c.operation = 'update' AND c.variable = $variable AND {same_row}
