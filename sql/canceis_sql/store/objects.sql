SELECT lower(schema_name || '.' || table_name)
FROM (
    SELECT database_name, schema_name, table_name FROM duckdb_tables()
    UNION ALL
    SELECT database_name, schema_name, view_name FROM duckdb_views()
)
WHERE database_name = current_database() AND list_contains($schemas, lower(schema_name))
