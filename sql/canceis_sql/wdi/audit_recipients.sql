INSERT INTO audit.wdi_recipients
WITH reported_count_replaced AS (
    FROM audit.changes
    WHERE table_name = $table_name AND list_contains(CAST($head_counts AS VARCHAR[]), variable)
    QUALIFY step = $step AND old_value IS NOT NULL
        AND NOT bool_or(reason IN ('missing', 'invalid', 'inconsistent')) OVER (PARTITION BY unit, variable)
)
SELECT $step, p.unit, p.level, p.matched_keys, p.replaced_keys,
    coalesce(before.persons, {nobody}), coalesce(after.persons, {nobody}),
    (before.persons IS NOT NULL AND before.persons IS DISTINCT FROM after.persons)
        OR p.unit IN (SELECT unit FROM reported_count_replaced)
FROM _pairs AS p
LEFT JOIN ({before}) AS before USING (unit)
LEFT JOIN ({after}) AS after USING (unit)
