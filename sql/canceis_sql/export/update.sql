UPDATE {target} AS t SET {assignments} FROM {rows} WHERE o.operation = 'update' AND {same_row}
