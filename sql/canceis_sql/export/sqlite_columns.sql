-- Run by SQLite. In a strict table, ANY converts nothing.
SELECT c.name, c.type, iif(t.strict AND upper(c.type) = 'ANY', '', c.type)
FROM pragma_table_list AS t, pragma_table_xinfo(t.name, 'main') AS c
WHERE t.schema = 'main' AND t.name = ? COLLATE NOCASE
