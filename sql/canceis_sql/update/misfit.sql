-- A value that the column's type would change or cannot hold.
SELECT min(CAST({column} AS VARCHAR))
FROM _derived
WHERE TRY_CAST(TRY_CAST({column} AS {stored}) AS {computed}) IS DISTINCT FROM {column}
