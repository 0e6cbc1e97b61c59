-- The dwellings that take part: their key as k0 ..., and their matching keys as g0 ..., NULL where not known.
CREATE OR REPLACE TEMP TABLE _dwelling_rows AS
SELECT *, hash(xor(hash(unit), hash($salt))) AS luck
FROM (SELECT {unit} AS unit, CAST({status} AS TINYINT) AS status, {columns} FROM {table} AS t)
-- A dwelling that an earlier step copied whole is no response, whatever its status has become.
WHERE status IN (3, 4) OR (status = 1 AND unit NOT IN (
    SELECT unit FROM audit.wdi_recipients SEMI JOIN (FROM audit.wdi_levels WHERE table_name = $table_name) USING (step)
))

