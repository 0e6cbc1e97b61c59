SELECT {cell} AS word, count(*) AS cells FROM {rows} WHERE {cell} IN ('NA', 'N/A', 'NaN', 'nan', 'NULL', '.', '') GROUP BY word ORDER BY word
