-- The rules that each step's records fail most, in the user's words.
SELECT step, edit, rule, f.units, f.units / s.units AS share, soft, fail_if, count(*) OVER (PARTITION BY step) AS rules
FROM diagnostics.edit_failures AS f
JOIN audit.steps AS s USING (step)
LEFT JOIN (SELECT DISTINCT step, edit, rule, fail_if FROM audit.rules) USING (step, edit, rule)
QUALIFY row_number() OVER (PARTITION BY step ORDER BY f.units DESC, edit, rule) <= {most}
ORDER BY sequence, f.units DESC, edit, rule
