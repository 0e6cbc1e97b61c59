-- Run by PostgreSQL: the type of each column of a query, which is not run.
SELECT types.place, '' AS title, CAST(types.type AS oid) AS type, -1 AS modifier
FROM (SELECT) AS one
LEFT JOIN (SELECT * FROM {rows} LIMIT 0) AS q ON true,
    unnest(CAST(ARRAY[{types}] AS regtype[])) WITH ORDINALITY AS types(type, place)
