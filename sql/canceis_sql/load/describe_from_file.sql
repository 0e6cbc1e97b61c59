INSERT INTO spec.variables BY NAME
SELECT table_name, variable, 2 AS power,
    list(value ORDER BY TRY_CAST(value AS DOUBLE), value) FILTER (role = 'code') AS codes,
    list(label ORDER BY TRY_CAST(value AS DOUBLE), value) FILTER (role = 'code') AS labels,
    list(value ORDER BY value) FILTER (role = 'missing') AS missing
FROM spec.file_labels
WHERE table_name = $table_name AND role <> 'label'
GROUP BY table_name, variable
