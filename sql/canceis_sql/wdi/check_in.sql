INSERT INTO audit.check_in
WITH records AS (SELECT {key} AS key, {lacking} AS lacking, {no_status} AS no_status, _canceis_row AS row FROM {rows} AS t)
SELECT $source, 'repeated record', key, count(*), NULL FROM records WHERE key IS NOT NULL GROUP BY key HAVING count(*) > 1
UNION ALL
SELECT $source, 'missing identifier', coalesce(key, 'row ' || row), 1, NULL FROM records WHERE lacking
UNION ALL
SELECT $source, 'missing status', coalesce(key, 'row ' || row), 1, NULL FROM records WHERE no_status
