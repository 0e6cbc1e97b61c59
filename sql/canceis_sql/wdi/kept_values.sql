-- What the recipient's own rows of one table say of a kept column, where they agree.
LEFT JOIN (
    SELECT p.unit, CASE WHEN min({value}) = max({value}) AND count({value}) = count(*) THEN min({value}) END AS value
    FROM _pairs AS p
    JOIN {table} AS t ON {rows}
    GROUP BY p.unit
) AS {name} ON {name}.unit = p.unit
