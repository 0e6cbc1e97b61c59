-- The responses less their repeats. Rows are never deleted from `response`, so rowid is their order in the source.
SELECT * FROM {table} WHERE rowid + 1 NOT IN (SELECT row_number FROM audit.duplicates WHERE table_name = {table_name})
