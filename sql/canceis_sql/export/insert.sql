INSERT INTO {target} ({columns})
SELECT {values}
FROM _canceis_changes AS s
WHERE s._operation = 'insert' AND NOT EXISTS (SELECT 1 FROM {target} AS t WHERE {same_row})
