INSERT INTO audit.duplicates
SELECT $table_name, {unit}, {member}, _canceis_row, json_object({cells})
FROM {rows} AS t
QUALIFY row_number() OVER (PARTITION BY {keys} ORDER BY _canceis_row) > 1
