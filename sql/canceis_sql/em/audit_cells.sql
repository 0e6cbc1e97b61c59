INSERT INTO audit.em_cells
SELECT $step, {level}, {group}, {size}, vector, sum(observed), sum(fitted), {synthetic}
FROM (
    SELECT stratum, observed, fitted,
        to_json(map_from_entries(list_transform(cells, lambda cell: (
            {label} || CASE WHEN cell.position > 0 THEN '(' || cell.position || ')' ELSE '' END, {value}
        )))) AS vector
    FROM _listed
)
JOIN _strata AS s USING (stratum)
GROUP BY ALL
