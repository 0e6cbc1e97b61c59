-- In a truth deck, a cell's truth is what it held before the damage.
SELECT variable, first_value AS truth, imputed
FROM ({changed})
SEMI JOIN (FROM audit.units WHERE step = {deck}) USING (unit)
SEMI JOIN (FROM audit.variables WHERE step = {deck} AND table_name = {table_name}) USING (variable)
