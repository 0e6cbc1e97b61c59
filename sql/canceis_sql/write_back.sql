-- Changing a server's table {target} by key: compare here, send the differences, then lock, check and write there.
-- Reads the processing table and its responses; audit.written_back has what earlier exports left different from those.
-- Keys are numbered k0, k1, ... and variables v0, v1, ... {same_row} matches the server's row t to ours, s.

-- name: compared
-- The rows that differ from the responses, or did at the last export. `here` tells that a version has the row.
CREATE OR REPLACE TEMP TABLE _compared AS
WITH p AS (SELECT true AS here, {numbered} FROM {processing}),
r AS (SELECT true AS here, {numbered} FROM ({first_rows})),
w AS (
    SELECT true AS here, {recorded_keys}, cells FROM audit.written_back AS w
    WHERE target = $target AND table_name = $table_name AND responses = $responses
)
SELECT row_number() OVER (ORDER BY {keys}) AS id,
    p.here IS NOT NULL AS is_new, r.here IS NOT NULL AS is_loaded, w.cells IS NOT NULL AS is_ours,
    -- No export has seen the row absent, so it must be there.
    p.here IS NOT NULL AND r.here IS NOT NULL AND (w.here IS NULL OR w.cells IS NOT NULL) AS is_expected,
    {columns}
FROM p FULL JOIN r USING ({keys}) FULL JOIN w USING ({keys})
WHERE p.here IS NULL OR r.here IS NULL OR w.here OR {differs}

-- name: compared_cell
-- Its {columns}: each cell as it is now, as it was loaded, and as the last export left it; and whether to write it.
p.v{n} AS new{n}, r.v{n} AS loaded{n}, CASE WHEN map_contains(w.cells, {c}) THEN {recorded} ELSE r.v{n} END AS ours{n},
p.here IS NULL OR r.here IS NULL OR p.v{n} IS DISTINCT FROM r.v{n} OR coalesce(map_contains(w.cells, {c}), w.here, false) AS due{n}

-- name: rows
-- Sent as _canceis_rows; `due` has a digit a variable. The due cells go by id as _canceis_new, _loaded and _ours.
SELECT id, CAST(is_new AS INTEGER) AS is_new, CAST(is_expected AS INTEGER) AS is_expected, concat({due}) AS due, {keys}
FROM _compared

-- name: words
-- Sent as _canceis_words: the cells that were loaded as blanks because they did not fit their column's type.
SELECT {words}
FROM (
    SELECT _canceis_id AS id, u.variable, u.value
    FROM (SELECT id AS _canceis_id, {keys} FROM _compared) AS t
    JOIN audit.unparsed AS u ON u.table_name = {table_name} AND u.unit = {unit} AND u.member IS NOT DISTINCT FROM {member}
) AS u
GROUP BY id

-- name: found
-- On the server from here to `insert`. Each row that is there, its first cell in conflict, and whether it needs writing.
CREATE TEMP TABLE _canceis_found AS
SELECT s.id, CASE WHEN false THEN 0 {conflicts} END AS conflict, CASE WHEN false THEN 0 {stale} ELSE 0 END AS stale
FROM {target} AS t JOIN _canceis_rows AS s ON {same_row}
LEFT JOIN _canceis_new ON _canceis_new.id = s.id LEFT JOIN _canceis_loaded ON _canceis_loaded.id = s.id
LEFT JOIN _canceis_ours ON _canceis_ours.id = s.id LEFT JOIN _canceis_words ON _canceis_words.id = s.id
{lock}

-- name: conflict
-- Another has changed a cell that holds none of the versions that we know.
WHEN {due} AND NOT coalesce(_canceis_new.id IS NOT NULL AND ({new}) OR _canceis_ours.id IS NOT NULL AND ({ours})
    OR _canceis_loaded.id IS NOT NULL AND ({loaded}) OR trim(CAST({cell} AS text)) = _canceis_words.v{n}, false) THEN {n}

-- name: stale
WHEN {due} AND NOT coalesce(_canceis_new.id IS NOT NULL AND ({new})
    OR _canceis_new.v{n} IS NULL AND trim(CAST({cell} AS text)) = _canceis_words.v{n}, false) THEN 1

-- name: faults
-- The first rows at fault, and how many there are. -2 is a repeated key, -1 a deleted row, and the rest are conflicts.
WITH faults AS (
    SELECT id, CASE WHEN count(*) > 1 THEN -2 ELSE min(conflict) END AS fault FROM _canceis_found GROUP BY id
    UNION ALL
    SELECT s.id, -1 FROM _canceis_rows AS s LEFT JOIN _canceis_found AS f ON f.id = s.id WHERE f.id IS NULL AND is_expected = 1
)
SELECT id, fault, count(*) OVER () FROM faults WHERE fault <= {up_to} ORDER BY id LIMIT 5

-- name: operations
CREATE TEMP TABLE _canceis_operations AS
SELECT s.id, CASE WHEN f.id IS NULL THEN 'insert' WHEN s.is_new = 0 THEN 'delete' ELSE 'update' END AS operation
FROM _canceis_rows AS s
LEFT JOIN _canceis_found AS f ON f.id = s.id
WHERE CASE WHEN f.id IS NULL THEN s.is_new = 1 AND s.is_expected = 0 ELSE s.is_new = 0 OR f.stale = 1 END

-- name: delete
DELETE FROM {target} AS t
WHERE EXISTS (SELECT 1 FROM _canceis_rows AS s JOIN _canceis_operations AS o ON o.id = s.id WHERE o.operation = 'delete' AND {same_row})

-- name: update
UPDATE {target} AS t SET {assignments}
FROM _canceis_rows AS s JOIN _canceis_operations AS o ON o.id = s.id
LEFT JOIN _canceis_new ON _canceis_new.id = s.id LEFT JOIN _canceis_words ON _canceis_words.id = s.id
WHERE o.operation = 'update' AND {same_row}

-- name: insert
INSERT INTO {target} ({columns}) SELECT {values}
FROM _canceis_rows AS s JOIN _canceis_operations AS o ON o.id = s.id
LEFT JOIN _canceis_new ON _canceis_new.id = s.id LEFT JOIN _canceis_words ON _canceis_words.id = s.id
WHERE o.operation = 'insert' ORDER BY s.id

-- name: sent
-- From here to `done`, for a server whose rows are read into _theirs and compared here. c is our row and t its own.
SELECT id, concat({due}) AS due, {cells} FROM _compared AS c LEFT JOIN _words AS w USING (id) WHERE {which}

-- name: read_back
_compared AS c JOIN _theirs AS t ON t.id = c.id

-- name: found_here
CREATE TEMP TABLE _canceis_rows AS
SELECT id, CAST(is_new AS INTEGER) AS is_new, CAST(is_expected AS INTEGER) AS is_expected FROM _compared;
CREATE TEMP TABLE _canceis_found AS
SELECT c.id, CASE WHEN false THEN 0 {conflicts} END AS conflict, CAST({stale} AS INTEGER) AS stale
FROM _compared AS c JOIN _theirs AS t ON t.id = c.id

-- name: conflict_here
WHEN c.due{n} AND NOT (c.is_new AND {new} OR c.is_ours AND {ours} OR c.is_loaded AND ({loaded})) THEN {n}

-- name: other_word
-- The server's cell fits no type, and is not the one that was loaded.
c.due{n} AND c.id IN (SELECT o.id FROM ({rows}) AS o LEFT JOIN _words AS w ON w.id = o.id WHERE _canceis_text <> coalesce(w.v{n}, ''))

-- name: done
SELECT count(*) AS rows, count(*) FILTER ({altered}) AS altered FROM _compared AS c JOIN _theirs AS t ON t.id = c.id

-- name: forget
-- A target that is made $anew has nothing left of any earlier export.
DELETE FROM audit.written_back WHERE target = $target AND ($anew OR table_name = $table_name AND responses = $responses)

-- name: record
INSERT INTO audit.written_back
SELECT $target, $table_name, $responses, key, CASE WHEN is_new THEN map_from_entries(cells) END
FROM (
    SELECT is_new, is_loaded, map_from_entries([{keys}]) AS key,
        list_filter(CAST([{cells}] AS STRUCT(variable VARCHAR, value VARCHAR)[]), lambda cell: cell IS NOT NULL) AS cells
    FROM _compared
)
WHERE is_new <> is_loaded OR is_new AND len(cells) > 0
