-- The tables, and the derived columns, that came after a step.
SELECT table_name, NULL AS variable FROM spec.tables WHERE loaded_after >= $sequence
UNION ALL
SELECT table_name, variable FROM spec.derived JOIN audit.steps USING (step) WHERE sequence > $sequence
