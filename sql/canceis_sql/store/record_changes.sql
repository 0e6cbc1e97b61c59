-- The old value is read from the table itself, so that undo never depends on a method's word for it.
INSERT INTO audit.changes BY NAME
SELECT * FROM (
    SELECT $step AS step, c.table_name, c.unit, c.member, c.variable, {old_value} AS old_value, c.new_value,
        c.reason, 'update' AS operation, c.donor, c.donor_member
    FROM _changes AS c
    JOIN {table} AS t ON {same_row}
    WHERE c.table_name = $table_name
)
WHERE old_value IS DISTINCT FROM new_value
