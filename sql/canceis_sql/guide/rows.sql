-- A row for each member, unit after unit. A record that fails an edit or was imputed before teaches nothing.
SELECT unit_id, id, {position} AS position, CAST(luck >> 1 AS BIGINT) AS luck,
    id NOT IN (SELECT id FROM _failures WHERE NOT soft UNION ALL {imputed}) AS observed, {columns}
FROM _guided
JOIN _units AS u USING ({unit_keys})
{members}
WHERE {chosen}
ORDER BY unit_id, position
