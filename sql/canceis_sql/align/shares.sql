CREATE OR REPLACE TEMP TABLE _shares AS
WITH records AS (SELECT {group} AS imputation_group, {text} AS value, count(*) AS n FROM _units AS u GROUP BY ALL),
groups AS (
    SELECT imputation_group, sum(n) AS records, coalesce(sum(n) FILTER (value IS NULL), 0) AS missing FROM records GROUP BY ALL
),
shares AS (
    SELECT imputation_group, value, coalesce(target, 0) AS target, coalesce(n, 0) AS known
    FROM (FROM groups, (SELECT unnest($values) AS value, unnest($shares) AS target))
    FULL JOIN (FROM records WHERE value IS NOT NULL) USING (imputation_group, value)
)
SELECT *, target * records AS wanted FROM shares JOIN groups USING (imputation_group)
