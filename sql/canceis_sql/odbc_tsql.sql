-- Where Microsoft's SQL Server differs from odbc.sql, by its documentation. Some collations tell capitals apart.

-- name: probe
SELECT CAST(SERVERPROPERTY('ProductVersion') AS VARCHAR(40))

-- name: writing
SET LOCK_TIMEOUT {seconds}000
;
SET DATEFORMAT ymd

-- name: schema
SELECT SCHEMA_NAME()

-- name: server
SELECT CONCAT(@@SERVERNAME, '/', DB_NAME())

-- name: alike
SELECT TABLE_SCHEMA, TABLE_NAME FROM INFORMATION_SCHEMA.TABLES WHERE LOWER(TABLE_SCHEMA) = LOWER(?) AND LOWER(TABLE_NAME) = LOWER(?)

-- name: occupant
SELECT IIF(TABLE_TYPE = 'VIEW', 'view', 'table') FROM INFORMATION_SCHEMA.TABLES WHERE TABLE_SCHEMA = ? AND TABLE_NAME = ?

-- name: columns
SELECT COLUMN_NAME, DATA_TYPE, DATA_TYPE FROM INFORMATION_SCHEMA.COLUMNS
WHERE TABLE_SCHEMA = ? AND TABLE_NAME = ? ORDER BY ORDINAL_POSITION

-- name: stage
SELECT {columns} INTO {staged} FROM {target} z LEFT JOIN {target} t ON 1 = 0 WHERE 1 = 0

-- name: locked
SELECT {columns} FROM {staged} s JOIN {target} t WITH (UPDLOCK, HOLDLOCK) ON {same_row}

-- name: delete
DELETE t FROM {target} t JOIN {staged} s ON {same_row}

-- name: update
UPDATE t SET {assignments} FROM {target} t JOIN {staged} s ON {same_row}
