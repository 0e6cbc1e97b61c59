-- With a cluster: cuts the staged records into parts of whole imputation groups. A worker takes a part into a DuckDB of
-- its own, and runs records.sql from no_failures on, recipients.sql and level 1 of nim.sql on it.
-- Reads _units and _members. Makes _parts. What the workers found is added to _failures, _nonresponse and _sent_actions.

-- name: cut
-- Groups follow each other as in the file, so that a part's rows lie together if the file is sorted by area.
CREATE OR REPLACE TEMP TABLE _parts AS
SELECT *, (sum(records) OVER (ORDER BY first) - records) // {size} AS part
FROM (SELECT {groups}, count(*) AS records, min(id) AS first, max(id) AS last FROM _units GROUP BY ALL);

SELECT part, sum(records) AS records, min(first) AS first, max(last) AS last FROM _parts GROUP BY part ORDER BY part

-- name: units
(
    FROM _units AS u
    SEMI JOIN (FROM _parts WHERE part = {part}) AS s ON {same_group}
    WHERE id BETWEEN {first} AND {last}
)

-- name: members
-- If the part has all the records of a range of keys, that range is {near} and no join is needed.
FROM _members AS m WHERE {near} AND ({whole} OR ({keys}) IN (SELECT ({keys}) FROM {units}))

-- name: take
-- On the worker. Arrow does not keep every type.
CREATE TEMP TABLE {table} AS SELECT {columns} FROM _sent

-- name: no_actions
CREATE OR REPLACE TEMP TABLE _sent_actions (id BIGINT, level INTEGER, number BIGINT, action {action})
