FROM spec.file_labels WHERE table_name = $table_name AND variable = $variable ORDER BY TRY_CAST(value AS DOUBLE), value
