-- Run by the server: the rows to delete, update and insert.
CREATE TEMP TABLE _canceis_operations AS
SELECT s.id, CASE WHEN f.id IS NULL THEN 'insert' WHEN s.is_new = 0 THEN 'delete' ELSE 'update' END AS operation
FROM _canceis_rows AS s
LEFT JOIN _canceis_found AS f ON f.id = s.id
WHERE CASE WHEN f.id IS NULL THEN s.is_new = 1 AND s.is_expected = 0 ELSE s.is_new = 0 OR f.stale = 1 END
