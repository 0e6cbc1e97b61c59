SELECT value, sum(shortfall) AS shortfall, sum(wanted) AS wanted
FROM audit.alignment
WHERE step = $step AND shortfall > 0
    AND imputation_group IN (SELECT imputation_group FROM audit.alignment WHERE step = $step AND abs(shortfall) >= 1)
GROUP BY value
ORDER BY shortfall DESC, value
