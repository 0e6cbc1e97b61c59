-- The responses less their repeats. `response` never changes, so its rows keep their order in the source.
SELECT * EXCLUDE (_canceis_row)
FROM {rows}
WHERE _canceis_row NOT IN (SELECT row_number FROM audit.duplicates WHERE table_name = {table_name})
