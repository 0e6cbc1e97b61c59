-- The error of a standard error takes fourth powers, which no double holds for a total past 1e77.
SELECT min(variable)
FROM audit.uncertainty
WHERE step = $step AND (abs(estimate) > 1e70 OR NOT isfinite(expectation) OR NOT isfinite(se + se_error))
