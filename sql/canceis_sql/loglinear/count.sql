-- The records of each cluster by their values, NULL where missing. One that fails an edit, or was imputed before, is
-- not observed, but still counts toward the size of its stratum.
SELECT dense_rank() OVER (ORDER BY {strata}) - 1 AS stratum, dense_rank() OVER (ORDER BY {clusters}) - 1 AS cluster, *
FROM (
    SELECT id NOT IN (SELECT id FROM _failures WHERE NOT soft UNION ALL {imputed}) AS observed, {columns},
        count(*) AS records, fsum({weight}) AS weight, fsum({weight} * {weight}) AS squares, {design}
    FROM _units
    GROUP BY ALL
)
ORDER BY ALL
