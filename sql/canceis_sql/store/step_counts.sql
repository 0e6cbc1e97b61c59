SELECT count(*) + (SELECT CAST(coalesce(sum(coalesce(bit_count(bits), 1)), 0) AS BIGINT) FROM audit.donors WHERE step = $step) AS units,
    count(*) FILTER (status <> 'passed') AS failed,
    count(*) FILTER (status = 'imputed') AS imputed,
    count(*) FILTER (status = 'unresolved') AS unresolved
FROM audit.outcomes
WHERE step = $step
