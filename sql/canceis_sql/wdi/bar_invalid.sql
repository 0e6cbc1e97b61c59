DELETE FROM _donor_rows
WHERE rowid IN (SELECT p.id FROM (SELECT id, {keys} FROM _donors) AS p JOIN {table} AS t ON {rows} WHERE {invalid})
