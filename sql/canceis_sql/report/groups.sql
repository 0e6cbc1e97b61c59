-- The groups with the highest rates. One of few records is left out, since it could be one household.
SELECT step, imputation_group, records, imputed, imputed / records AS rate, donors,
    count(*) OVER (PARTITION BY step) AS groups,
    median(rate) OVER (PARTITION BY step) AS median_rate
FROM (
    SELECT step, imputation_group, sum(records) AS records, sum(imputed) AS imputed, sum(donors) AS donors
    FROM (
        SELECT step, imputation_group, 1 AS records, CAST(status = 'imputed' AS INTEGER) AS imputed, 0 AS donors FROM audit.outcomes
        UNION ALL
        SELECT step, imputation_group, coalesce(bit_count(bits), 1) AS n, 0, n FROM audit.donors
    )
    WHERE imputation_group <> 'all'
    GROUP BY step, imputation_group
    HAVING sum(records) >= {fewest}
)
QUALIFY row_number() OVER (PARTITION BY step ORDER BY rate DESC, records DESC, imputation_group) <= {most}
ORDER BY rate DESC, records DESC, imputation_group
