-- How far the sampled areas' replicates lie from the main run there, as a share of it.
SELECT max(shift)
FROM (
    SELECT sum(abs(gap)) / nullif(sum(abs(main)), 0) AS shift
    FROM (
        SELECT variable, coalesce(sum(e), 0) AS main, coalesce(sum(expectation), 0) - main AS gap
        FROM (({parts}) UNION ALL BY NAME FROM _main)
        WHERE area IN (SELECT area FROM _sampled)
        GROUP BY variable, value
    )
    GROUP BY variable
)
