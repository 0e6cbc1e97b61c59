-- What a server is asked through ODBC, in standard SQL, unless its own file odbc_<dialect>.sql has the statement.
-- A ? is bound: a schema, then a table. A line with only a semicolon parts statements. {staged} is a temporary table,
-- s, with our rows in the types of the {target}, t. {same_row} joins them.

-- name: alike
SELECT table_schema, table_name FROM information_schema.tables WHERE LOWER(table_schema) = LOWER(?) AND LOWER(table_name) = LOWER(?)

-- name: occupant
SELECT CASE WHEN table_type = 'BASE TABLE' THEN 'table' ELSE LOWER(table_type) END
FROM information_schema.tables WHERE table_schema = ? AND table_name = ?

-- name: columns
SELECT column_name, CONCAT(data_type, CASE WHEN character_maximum_length > 0 THEN CONCAT('(', character_maximum_length, ')')
    WHEN numeric_scale > 0 THEN CONCAT('(', numeric_precision, ', ', numeric_scale, ')') END), data_type
FROM information_schema.columns WHERE table_schema = ? AND table_name = ? ORDER BY ordinal_position

-- name: stage
-- The outer join lets every column be NULL.
CREATE TEMPORARY TABLE {staged} AS SELECT {columns} FROM {target} z LEFT JOIN {target} t ON 1 = 0 WHERE 1 = 0

-- name: unstage
DROP TABLE {staged}

-- name: locked
SELECT {columns} FROM {staged} s JOIN {target} t ON {same_row} FOR UPDATE

-- name: delete
DELETE FROM {target} t WHERE EXISTS (SELECT 1 FROM {staged} s WHERE {same_row})

-- name: update
MERGE INTO {target} t USING {staged} s ON ({same_row}) WHEN MATCHED THEN UPDATE SET {assignments}

-- name: insert
INSERT INTO {target} ({columns}) SELECT {values} FROM {staged} s ORDER BY s."id"
