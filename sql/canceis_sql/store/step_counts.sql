SELECT count(*) AS units,
    count(*) FILTER (status <> 'passed') AS failed,
    count(*) FILTER (status = 'imputed') AS imputed,
    count(*) FILTER (status = 'unresolved') AS unresolved
FROM audit.units
WHERE step = $step
