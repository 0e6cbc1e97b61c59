SELECT count(*)
FROM information_schema.tables
WHERE lower(table_name) = lower($name) AND table_catalog = current_database() AND table_schema = current_schema()
    AND table_schema <> 'processing'
