SELECT database_name FROM duckdb_databases() WHERE list_contains($schemas, lower(database_name))
