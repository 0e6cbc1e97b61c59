CREATE TABLE {table} AS
FROM (SELECT {odd} AS _canceis_odd, {cells} FROM {rows})
WHERE _canceis_odd OR {filled};

SELECT bool_or(_canceis_odd) FROM {table}
