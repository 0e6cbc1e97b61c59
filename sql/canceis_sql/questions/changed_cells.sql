-- The cells that steps after a given one changed, and that are still there: their first value and their last.
SELECT unit, member, variable,
    first(old_value ORDER BY sequence) AS first_value,
    last(new_value ORDER BY sequence, operation <> 'delete') AS imputed
FROM audit.changes
JOIN audit.steps USING (step)
WHERE table_name = {table_name} AND sequence >= {after} AND reason <> 'derived'
GROUP BY unit, member, variable
HAVING last(method ORDER BY sequence) <> 'truth_deck' AND imputed IS NOT NULL
