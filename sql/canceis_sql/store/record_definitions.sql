INSERT INTO audit.definitions
SELECT $step, 'variable', to_json(v) FROM spec.variables AS v
UNION ALL
SELECT $step, 'class', to_json(c) FROM spec.classes AS c
UNION ALL
SELECT $step, 'edit', to_json(e) FROM spec.edits AS e
