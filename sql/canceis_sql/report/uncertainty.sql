-- Many figures are only summed up. One over few records is never listed, since it could be one household's.
SELECT name, variable, min(note) AS note, count(*) AS figures,
    CASE WHEN count(*) <= {most} THEN list(
        struct_pack(value, domain, estimate, se, se_error)
        ORDER BY TRY_CAST(domain AS DOUBLE), domain, TRY_CAST(value AS DOUBLE), value
    ) FILTER (records >= {fewest}) END AS listed,
    median(se / nullif(abs(estimate), 0)) AS median_share,
    quantile_cont(se / nullif(abs(estimate), 0), 0.9) AS high_share
FROM audit.uncertainty
GROUP BY name, variable
ORDER BY name, variable
