-- The schema in which the caller finds a table of this bare name, unless that is the working copy.
SELECT nullif(arg_min(table_schema, list_position(current_schemas(true)[2:], table_schema)), 'processing')
FROM information_schema.tables
WHERE lower(table_name) = lower($name) AND in_search_path(table_catalog, table_schema) AND table_catalog <> 'temp'
