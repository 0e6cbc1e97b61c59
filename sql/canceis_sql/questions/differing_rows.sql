SELECT count(*) AS count, min(key, 5) AS examples
FROM (
    SELECT DISTINCT {key} AS key
    FROM ((FROM {one} EXCEPT ALL FROM {other}) UNION ALL (FROM {other} EXCEPT ALL FROM {one})) AS t
)
