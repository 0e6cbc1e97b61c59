SELECT step, 'level ' || level AS label, count(*) AS count FROM audit.outcomes WHERE level IS NOT NULL GROUP BY step, level ORDER BY level
