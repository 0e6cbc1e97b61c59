INSERT INTO audit.em_cells
SELECT $step, {level}, {group}, {size}, vector, sum(observed), sum(fitted), {synthetic}
FROM (SELECT stratum, observed, fitted, {cell} AS vector FROM _listed)
JOIN _strata AS s USING (stratum)
GROUP BY ALL
