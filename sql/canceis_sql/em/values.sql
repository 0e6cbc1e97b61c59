SELECT DISTINCT {value} AS value FROM {rows} AS r WHERE {value} IS NOT NULL
