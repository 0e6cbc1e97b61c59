-- Run by the server: the first rows at fault, and how many there are. -1 is a deleted row, and -2 a repeated key.
SELECT id, fault, count(*) OVER ()
FROM (
    SELECT id, CASE WHEN count(*) > 1 THEN -2 ELSE min(conflict) END AS fault FROM _canceis_found GROUP BY id
    UNION ALL
    SELECT id, -1 FROM ({absent}) AS s WHERE is_expected = 1
) AS faults
WHERE {which}
ORDER BY id
LIMIT 5
