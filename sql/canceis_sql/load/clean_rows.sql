CREATE TABLE {table} AS
SELECT ({odd}) OR NOT ({filled}) AS _canceis_odd, {columns} FROM (SELECT *, {typed} FROM {rows});

SELECT bool_or(_canceis_odd) FROM {table}
