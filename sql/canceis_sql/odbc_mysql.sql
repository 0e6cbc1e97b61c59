-- Where MariaDB and MySQL differ from odbc.sql. Here CREATE TABLE and CREATE INDEX commit, and what is done to a
-- temporary table with CREATE and DROP does not.

-- name: probe
SELECT @@version_comment

-- name: reading
-- The query's rows are copied on the server. Else that would lock them, and fail where a SELECT only warns.
SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED
;
SET SESSION sql_mode = REGEXP_REPLACE(@@sql_mode, 'TRADITIONAL|STRICT_[A-Z_]+|NO_ZERO_[A-Z_]+', '')

-- name: writing
-- At this level a locking read also keeps others from adding the keys that it did not find. InnoDB would refuse
-- a table by the widest row that it could have.
SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ
;
SET SESSION sql_mode = 'ANSI_QUOTES,STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION',
    lock_wait_timeout = LEAST(@@lock_wait_timeout, {seconds}) /*M! , innodb_strict_mode = OFF */

-- name: make_room
-- The outer join lets every column be NULL, as ROLLUP needs.
CREATE TEMPORARY TABLE canceis_rows (canceis_row BIGINT UNSIGNED NOT NULL AUTO_INCREMENT INVISIBLE PRIMARY KEY)
AS SELECT q.* FROM (SELECT 1) AS one LEFT JOIN {rows} ON false LIMIT 0

-- name: keep
INSERT INTO canceis_rows {query}

-- name: ordered
-- A subquery keeps its ORDER BY only if it has a LIMIT.
{query}
LIMIT 18446744073709551615

-- name: of_no_row
SELECT {columns} FROM (SELECT 1) AS one LEFT JOIN (SELECT * FROM {rows} LIMIT 0) AS q ON true

-- name: digits
-- In DuckDB: the most digits before the point, after it, after it but for zeros, and in all.
SELECT coalesce(max(length(whole)), 0), coalesce(max(length(part)), 0), coalesce(max(length(rtrim(part, '0'))), 0),
    coalesce(max(length(trim(whole || part, '0'))), 0), 0
FROM (SELECT ltrim(split_part({c}, '.', 1), '-0') AS whole, split_part({c}, '.', 2) AS part FROM {table})

-- name: forget
DROP TEMPORARY TABLE canceis_rows

-- name: kept_rows
SELECT MAX(canceis_row) FROM canceis_rows

-- name: page
SELECT {columns} FROM canceis_rows WHERE canceis_row > {after} AND canceis_row <= {up_to} ORDER BY canceis_row

-- name: schema
SELECT DATABASE()

-- name: server
SELECT CONCAT(@@hostname, ':', @@datadir)

-- name: occupant
SELECT IF(table_type = 'VIEW', 'view', 'table') FROM information_schema.tables WHERE table_schema = ? AND table_name = ?

-- name: referred_to
SELECT table_name FROM information_schema.referential_constraints
WHERE unique_constraint_schema = ? AND BINARY referenced_table_name = ? AND table_name <> referenced_table_name

-- name: without_transactions
SELECT COALESCE(t.engine, 'a view') FROM information_schema.tables AS t LEFT JOIN information_schema.engines AS e ON e.engine = t.engine
WHERE table_schema = ? AND table_name = ? AND COALESCE(e.transactions, '') <> 'YES'

-- name: columns
SELECT column_name, column_type, data_type FROM information_schema.columns
WHERE table_schema = ? AND table_name = ? ORDER BY ordinal_position

-- name: renamed
{old} TO {new}

-- name: rename
RENAME TABLE {pairs}

-- name: stage
CREATE TEMPORARY TABLE {staged} (INDEX ({index})) AS SELECT {columns} FROM {target} z LEFT JOIN {target} t ON 1 = 0 WHERE 1 = 0

-- name: unstage
DROP TEMPORARY TABLE {staged}

-- name: delete
DELETE t FROM {target} t JOIN {staged} s ON {same_row}

-- name: update
UPDATE {target} t JOIN {staged} s ON {same_row} SET {assignments}
