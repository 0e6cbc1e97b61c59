INSERT INTO audit.duplicates
SELECT $table_name, {unit}, {member}, t.rowid + 1, json_object({cells})
FROM {table} AS t
QUALIFY row_number() OVER (PARTITION BY {keys} ORDER BY t.rowid) > 1
