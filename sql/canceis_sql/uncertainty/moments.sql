-- What a step's actions add to those totals: the mean and variance of each record's own total of value times domain
-- indicator. One action sets several members together, and may move them between domains, so cells cannot be added.
WITH records AS (SELECT id, {unit} AS unit, {member} AS member FROM _involved AS u SEMI JOIN _cells USING (id)),
actions AS (
    SELECT id, number, action.probability AS p FROM _actions SEMI JOIN records USING (id)
    UNION ALL
    -- The record as it stands, which the totals already hold.
    SELECT id, 0, 0 FROM records
),
own_rows AS MATERIALIZED (SELECT r.id, {cells}, {keys} FROM {rows} JOIN records AS r ON {own_record}),
totals AS (
    SELECT id, number, p, {area} AS area, {domain} AS domain, {value} AS value, CAST(sum({amount}) AS DOUBLE) AS total
    FROM (SELECT a.*, {cells_after} FROM own_rows AS o JOIN actions AS a ON a.id = o.id {changes})
    WHERE c0 IS NOT NULL
    GROUP BY ALL
),
moments AS (
    SELECT area, domain, value, sum(p * total) AS mean, sum(p * total * total) AS square,
        coalesce(sum(total) FILTER (number = 0), 0) AS standing
    FROM totals
    GROUP BY id, area, domain, value
)
SELECT area, domain, value, sum(mean - standing) AS e,
    sum(CASE WHEN square - mean * mean > 1e-13 * square THEN square - mean * mean ELSE 0 END) AS v
FROM moments
GROUP BY ALL
