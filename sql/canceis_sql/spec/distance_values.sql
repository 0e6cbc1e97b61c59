CREATE OR REPLACE TEMP TABLE _values AS
SELECT value, {operand} AS operand FROM (SELECT DISTINCT {column} AS value FROM {table} WHERE {valid})
