-- The few records that the actions name, so that what follows never joins the whole file.
CREATE OR REPLACE TEMP TABLE _found AS {found};
CREATE OR REPLACE TEMP TABLE _involved AS
FROM _units WHERE id IN (SELECT id FROM _found UNION SELECT CAST(donor AS BIGINT) FROM _found);

SELECT bool_or(value IS NULL AND donor IS NOT NULL) FROM _found
