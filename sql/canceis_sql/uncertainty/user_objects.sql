SELECT schema_name AS schema, name, is_view, sql
FROM (
    SELECT database_name, schema_name, view_name AS name, true AS is_view, sql FROM duckdb_views() WHERE NOT internal
    UNION ALL
    SELECT database_name, schema_name, function_name, false, macro_definition FROM duckdb_functions() WHERE NOT internal
)
WHERE database_name = current_database() AND NOT list_contains($ours, lower(schema_name)) AND sql IS NOT NULL
