-- Whether one column's values lie inside the other's, as areas do, on enough recipients to mean something.
SELECT count(*) = count(one) AND least(count(DISTINCT one), count(DISTINCT other)) > 1
    AND count(DISTINCT (one, other)) = greatest(count(DISTINCT one), count(DISTINCT other))
    AND count(*) >= 10 + 2 * count(DISTINCT (one, other))
FROM (SELECT {one} AS one, {other} AS other FROM (FROM _pairs ORDER BY r0, unit LIMIT 5000) AS p JOIN {table} AS t ON {rows})
