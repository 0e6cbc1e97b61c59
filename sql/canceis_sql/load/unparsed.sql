INSERT INTO audit.unparsed
SELECT $table_name, {unit}, {member}, $variable, _canceis_text, _canceis_row
FROM {rows} AS t
WHERE _canceis_text IS NOT NULL AND {value} IS NULL
