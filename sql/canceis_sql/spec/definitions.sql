SELECT 'table' AS kind, to_json(t) AS definition FROM spec.tables AS t
UNION ALL
SELECT 'derived', to_json(d) FROM spec.derived AS d
UNION ALL
SELECT 'variable', to_json(v) FROM spec.variables AS v
UNION ALL
SELECT 'class', to_json(c) FROM spec.classes AS c
UNION ALL
SELECT 'edit', to_json(e) FROM spec.edits AS e
UNION ALL
SELECT DISTINCT 'repeats', to_json(table_name) FROM audit.duplicates
