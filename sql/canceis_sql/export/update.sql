UPDATE {target} AS t SET {assignments} FROM _canceis_changes AS s WHERE s._operation = 'update' AND {same_row}
