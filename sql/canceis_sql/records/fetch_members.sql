SELECT b.slot, m.position, {columns}
FROM {batch} AS b
JOIN _units AS u USING (id)
JOIN _members AS m USING ({keys})
