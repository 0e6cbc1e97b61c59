SELECT bool_and(numbered) FROM (SELECT {numbering} AS numbered FROM {table} AS t GROUP BY {unit})
