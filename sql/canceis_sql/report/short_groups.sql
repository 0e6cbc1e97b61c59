-- A dwelling that lacks a key is in no true group, so it is not counted.
SELECT step, count(*) AS groups, sum(recipients) AS recipients
FROM audit.imputation_groups
JOIN audit.steps USING (step)
WHERE recipients > donors
    AND (method IN ('nim', 'em') OR (method = 'wdi' AND NOT regexp_matches(imputation_group, '^NULL$|[[,]null[],]')))
GROUP BY step, sequence
ORDER BY sequence
