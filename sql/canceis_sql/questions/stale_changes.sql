-- Changes that do not start from the value that the earlier steps left.
SELECT count(*)
FROM (FROM audit.changes WHERE step = $step AND table_name = $table_name AND operation <> 'insert') AS c
LEFT JOIN (SELECT *, true AS _canceis_found FROM {table}) AS t ON {same_row}
WHERE _canceis_found IS NULL OR c.old_value IS DISTINCT FROM {value}
