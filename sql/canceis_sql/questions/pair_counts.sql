SELECT {truth} AS truth, {imputed} AS imputed, count(*) AS n
FROM _pairs
WHERE variable = $variable AND {known}
GROUP BY ALL
ORDER BY ALL
