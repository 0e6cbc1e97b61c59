SELECT id - 1 AS slot, md5_number_lower(concat($salt, {unit})) AS seed
FROM _waiting
JOIN _units AS u USING (id)
ORDER BY u.size, id
