INSERT INTO audit.unparsed
SELECT $table_name, {unit}, {member}, $variable, {text}, source.rowid + 1
FROM _text AS source
JOIN {table} AS t ON t.rowid = source.rowid
WHERE {text} IS NOT NULL AND {value} IS NULL
