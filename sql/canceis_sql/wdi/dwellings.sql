-- The dwellings that take part: their key as k0 ..., and their matching keys as g0 ..., NULL where not known.
CREATE OR REPLACE TEMP VIEW _dwellings AS
SELECT *, hash(xor(hash(unit), hash({salt}))) AS luck
FROM (SELECT {unit} AS unit, CAST({status} AS TINYINT) AS status, {columns} FROM {table} AS t);

-- A dwelling that an earlier step copied whole is no response, whatever its status has become.
CREATE OR REPLACE TEMP TABLE _donor_rows AS
SELECT * EXCLUDE (unit, status)
FROM _dwellings
WHERE status = 1 AND unit NOT IN (
    SELECT unit FROM audit.wdi_recipients SEMI JOIN (FROM audit.wdi_levels WHERE table_name = {table_name}) USING (step)
);
CREATE OR REPLACE TEMP TABLE _recipient_rows AS FROM _dwellings WHERE status IN (3, 4);

-- rowid, because numbering the rows would put their staging on one thread.
CREATE OR REPLACE TEMP VIEW _donors AS SELECT rowid AS id, * FROM _donor_rows;
CREATE OR REPLACE TEMP VIEW _recipients AS SELECT rowid AS id, * FROM _recipient_rows;
CREATE OR REPLACE TEMP TABLE _waiting AS SELECT * EXCLUDE (unit) FROM _recipients;
CREATE OR REPLACE TEMP TABLE _matches (id BIGINT, donor BIGINT, level INTEGER, matched_keys INTEGER)
