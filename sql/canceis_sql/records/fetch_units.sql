SELECT b.slot, id, {size} AS size, {columns}
FROM {batch} AS b
JOIN _units AS u USING (id)
