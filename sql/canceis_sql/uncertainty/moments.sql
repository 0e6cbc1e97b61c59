-- What a step's actions add to those totals: the mean and variance of each record's own total of value times domain
-- indicator. One action sets several members together, and may move them between domains, so cells cannot be added.
WITH own AS (SELECT dense_rank() OVER (ORDER BY {fixed} NULL) AS place, * FROM _own_rows),
actions AS (
    SELECT id, number, action.probability AS p, action.changes AS changes FROM _actions WHERE p IS NOT NULL
    UNION ALL
    -- The record as it stands, which the totals already hold.
    SELECT id, 0, 0, NULL FROM _actions WHERE action.chosen
),
totals AS (
    SELECT id, number, p, place, fsum({amount}) AS total, {moving}
    FROM (SELECT id, number, p, place, {cells_after} FROM own AS o JOIN actions USING (id))
    WHERE c0 IS NOT NULL
    GROUP BY ALL
),
moments AS (
    SELECT id, place, sum(p * total) AS mean, sum(p * total * total) AS square,
        coalesce(sum(total) FILTER (number = 0), 0) AS standing, {moving}
    FROM totals
    GROUP BY ALL
),
sums AS (
    SELECT place, fsum(mean - standing) AS e,
        fsum(CASE WHEN square - mean * mean > 1e-13 * square THEN square - mean * mean ELSE 0 END) AS v, {moving}
    FROM moments
    GROUP BY ALL
)
SELECT {area} AS area, {domain} AS domain, {value} AS value, e, v
FROM sums
JOIN (SELECT DISTINCT place, {fixed} FROM own) USING (place)
