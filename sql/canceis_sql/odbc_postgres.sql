-- Where PostgreSQL, reached through ODBC, differs from odbc.sql. Its MERGE is of version 15.

-- name: probe
SELECT current_setting('server_version_num')

-- name: reading
SET TRANSACTION READ ONLY

-- name: writing
SELECT set_config('lock_timeout', '{seconds}s', true) WHERE current_setting('lock_timeout') = '0'

-- name: schema
SELECT current_schema()

-- name: server
SELECT concat(current_setting('cluster_name'), ':', current_setting('port'), '/', current_database())

-- name: lock_table
-- A row that is not there yet cannot be locked.
LOCK TABLE {target} IN SHARE ROW EXCLUSIVE MODE
