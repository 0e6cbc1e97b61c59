-- The one place where the processing tables are written, for every method, forwards and back.
-- Reads _changes(table_name, unit, member, variable, new_value, reason, donor, donor_member), all as text.
-- Writes audit.changes, and then each {table} from that record. {same_row} joins its row t to a change c by key.

-- name: record
-- The old value is read from the table itself, so that undo never depends on a method's word for it.
INSERT INTO audit.changes BY NAME
SELECT * FROM (
    SELECT $step AS step, c.table_name, c.unit, c.member, c.variable, {old_value} AS old_value, c.new_value,
        c.reason, 'update' AS operation, c.donor, c.donor_member
    FROM _changes AS c
    JOIN {table} AS t ON {same_row}
    WHERE c.table_name = $table_name
)
WHERE old_value IS DISTINCT FROM new_value

-- name: changed_variables
SELECT table_name, operation, list(DISTINCT variable) AS variables, count(*) AS cells
FROM audit.changes
WHERE step = $step
GROUP BY table_name, operation
ORDER BY table_name, operation

-- name: delete_rows
-- Undoing reads the same record: old_value takes the place of new_value, and rows that were inserted are deleted.
DELETE FROM {table} AS t
USING (
    SELECT DISTINCT unit, member FROM audit.changes WHERE step = $step AND table_name = $table_name AND operation = $operation
) AS c
WHERE {same_row}

-- name: update_cells
-- One column at a time: a row's other cells would otherwise be written again, and logged, for nothing.
UPDATE {table} AS t
SET {column} = {value}
FROM audit.changes AS c
WHERE c.step = $step AND c.table_name = $table_name AND c.operation = 'update' AND c.variable = $variable AND {same_row}

-- name: update_rows
-- In its place for a long form, where planning a statement for each column would take longer than all the writing.
UPDATE {table} AS t
SET {columns}
FROM (
    SELECT unit, member, map_from_entries(list((variable, {value}))) AS cells
    FROM audit.changes
    WHERE step = $step AND table_name = $table_name AND operation = 'update' AND list_contains($variables, variable)
    GROUP BY unit, member
) AS c
WHERE {same_row}

-- name: insert_rows
INSERT INTO {table} BY NAME
SELECT {columns}
FROM audit.changes AS c
WHERE step = $step AND table_name = $table_name AND operation = $operation
GROUP BY c.unit, c.member
