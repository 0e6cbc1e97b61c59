SELECT step, CASE WHEN uses <= 5 THEN CAST(uses AS VARCHAR) WHEN uses <= {many} THEN '6 to ' || {many} ELSE 'over ' || {many} END AS label,
    count(*) AS count, max(uses) AS most
FROM diagnostics.donor_reuse
GROUP BY step, label
ORDER BY most
