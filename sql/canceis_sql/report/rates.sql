SELECT step, table_name, variable, cells, r.imputed, rate
FROM diagnostics.imputation_rates AS r
JOIN audit.steps USING (step)
WHERE method NOT IN ('update', 'derive', 'truth_deck') AND cells > 0
ORDER BY sequence, rate DESC, table_name, variable
