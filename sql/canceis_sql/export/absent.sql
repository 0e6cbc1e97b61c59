SELECT s.* FROM _canceis_rows AS s LEFT JOIN _canceis_found AS f ON f.id = s.id WHERE f.id IS NULL
