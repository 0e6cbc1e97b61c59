INSERT INTO audit.overwritten
SELECT $step, table_name, unit, member, variable FROM _overwriting WHERE id NOT IN ({failed})
