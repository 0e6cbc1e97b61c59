-- The tables that rules read in a subquery. A step copies the columns that it needs, and records the copy, so that
-- it can be verified and replayed whatever becomes of the table. Makes _code_list_*. Writes audit.code_lists.

-- name: exists
SELECT count(*) > 0
FROM (
    SELECT database_name, schema_name, table_name FROM duckdb_tables()
    UNION ALL
    SELECT database_name, schema_name, view_name FROM duckdb_views() WHERE NOT internal
)
WHERE lower(table_name) = lower($table) AND ($qualified OR in_search_path(database_name, schema_name))

-- name: copy
-- {rows} reads the user's table, or an earlier step's record of it.
CREATE OR REPLACE TEMP TABLE {copy} AS {rows}

-- name: recorded
SELECT count(*) > 0 FROM audit.definitions WHERE step = $step AND kind = 'code_list' AND (definition ->> 'code_list') = $label

-- name: record
INSERT INTO audit.code_lists SELECT $step, $label, {cells} FROM {copy}
