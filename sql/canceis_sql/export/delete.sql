DELETE FROM {target} AS t WHERE EXISTS (SELECT 1 FROM {rows} WHERE o.operation = 'delete' AND {same_row})
