INSERT INTO audit.em_fits
SELECT $step, {level}, {group}, {size}, donors, donees, iterations, converged
FROM _fits
JOIN _strata AS s USING (stratum)
WHERE donees > 0
