-- Whether the sampled areas' replicates lie far from the main run there, and further than chance would put them.
SELECT bool_or(shifted)
FROM (
    SELECT sum(abs(gap)) > greatest({most} * sum(abs(main)), 5 * sum(spread), 1e-6) AS shifted
    FROM (
        SELECT variable, coalesce(sum(e), 0) AS main, coalesce(sum(expectation), 0) - main AS gap,
            sqrt(2 * coalesce(sum(within + across), 0)) AS spread
        FROM (({parts}) UNION ALL BY NAME FROM _main)
        WHERE area IN (SELECT area FROM _sampled)
        GROUP BY variable, value
    )
    GROUP BY variable
)
