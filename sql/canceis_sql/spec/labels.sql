-- The values of a text variable that has no codes: those reported, and those that a step wrote.
SELECT value
FROM (
    SELECT CAST({column} AS VARCHAR) AS value FROM {table}
    UNION
    SELECT new_value FROM audit.changes WHERE table_name = $table_name AND variable = $variable
)
WHERE value IS NOT NULL
ORDER BY value
