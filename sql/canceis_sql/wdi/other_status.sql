SELECT count(*)
FROM (SELECT {status} AS status, {keys} FROM {dwellings} AS d) AS p
JOIN {table} AS t ON {rows}
WHERE p.status <> {same}
