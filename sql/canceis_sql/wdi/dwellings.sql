-- The dwellings that take part: their key as k0 ..., and their matching keys as g0 ..., NULL where not known.
CREATE OR REPLACE TEMP TABLE _dwelling_rows AS
SELECT *, hash(xor(hash(unit), hash($salt))) AS luck
FROM (SELECT {unit} AS unit, CAST({status} AS TINYINT) AS status, {columns} FROM {table} AS t)
WHERE status IN (1, 3, 4)

