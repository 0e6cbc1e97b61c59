-- Each cell's distribution over its record's actions. Those that leave it alone count for its old value.
INSERT INTO audit.cell_moments
WITH offered AS (
    SELECT id, table_name, unit, member, variable, is_amount, old_value, new_value, action.probability AS p
    FROM _cells
    JOIN _actions USING (id, number)
),
outcomes AS (
    SELECT table_name, unit, member, variable, is_amount, new_value AS outcome, p FROM offered
    UNION ALL
    SELECT table_name, unit, member, variable, is_amount, old_value, 1 - fsum(p) AS rest
    FROM offered
    GROUP BY table_name, unit, member, variable, is_amount, old_value
    HAVING rest > 1e-12
),
centred AS (
    SELECT *, CASE WHEN is_amount THEN CAST(outcome AS DOUBLE) END AS x,
        sum(p * x) OVER (PARTITION BY table_name, unit, member, variable) AS mean
    FROM outcomes
)
SELECT $step, table_name, unit, member, variable, CASE WHEN NOT is_amount THEN outcome END AS value,
    round(coalesce(fsum(p * x), fsum(p)), 12),
    round(coalesce(fsum(p * (x - mean) ^ 2), greatest(0, fsum(p) * (1 - fsum(p)))), 12)
FROM centred
GROUP BY table_name, unit, member, variable, value
