INSERT INTO audit.alignment
SELECT $step, imputation_group, value, target, wanted, known, coalesce(filled, 0), wanted - known - coalesce(filled, 0)
FROM _shares
LEFT JOIN (SELECT imputation_group, value, count(*) AS filled FROM _filled GROUP BY ALL) USING (imputation_group, value)
