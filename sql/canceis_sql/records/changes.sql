CREATE OR REPLACE TEMP VIEW _changes AS
SELECT table_name, unit, member, variable, new_value, coalesce({reason}, reason) AS reason, donor, donor_member
FROM _cells
WHERE chosen
