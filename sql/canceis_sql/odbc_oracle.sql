-- Where Oracle differs from odbc.sql, by its documentation. A private temporary table, of version 18, commits nothing.

-- name: probe
SELECT SYS_CONTEXT('USERENV', 'DB_NAME') FROM DUAL

-- name: writing
-- Dates and decimals are sent as text.
ALTER SESSION SET NLS_DATE_FORMAT = 'YYYY-MM-DD HH24:MI:SS' NLS_TIMESTAMP_FORMAT = 'YYYY-MM-DD HH24:MI:SS.FF' NLS_NUMERIC_CHARACTERS = '.,'

-- name: schema
SELECT SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA') FROM DUAL

-- name: server
SELECT SYS_CONTEXT('USERENV', 'SERVER_HOST') || '/' || SYS_CONTEXT('USERENV', 'DB_NAME') FROM DUAL

-- name: alike
SELECT owner, table_name FROM all_tables WHERE LOWER(owner) = LOWER(?) AND LOWER(table_name) = LOWER(?)

-- name: occupant
SELECT LOWER(object_type) FROM all_objects WHERE owner = ? AND object_name = ? AND object_type IN ('TABLE', 'VIEW', 'SYNONYM')

-- name: referred_to
SELECT c.table_name FROM all_constraints c JOIN all_constraints p ON p.owner = c.r_owner AND p.constraint_name = c.r_constraint_name
WHERE p.owner = ? AND p.table_name = ? AND c.table_name <> p.table_name

-- name: columns
SELECT column_name, data_type, data_type FROM all_tab_columns WHERE owner = ? AND table_name = ? ORDER BY column_id

-- name: renamed
{old} RENAME TO {bare}

-- name: rename
ALTER TABLE {pairs}

-- name: stage
CREATE PRIVATE TEMPORARY TABLE {staged} AS SELECT {columns} FROM {target} z LEFT JOIN {target} t ON 1 = 0 WHERE 1 = 0

-- name: lock_table
LOCK TABLE {target} IN SHARE ROW EXCLUSIVE MODE WAIT {seconds}

-- name: locked
SELECT {columns} FROM {staged} s JOIN {target} t ON {same_row} FOR UPDATE OF {key} WAIT {seconds}
