SELECT schema_name
FROM duckdb_schemas()
WHERE database_name = current_database() AND NOT list_contains($ours, lower(schema_name))
ORDER BY schema_name <> current_schema(), schema_name
