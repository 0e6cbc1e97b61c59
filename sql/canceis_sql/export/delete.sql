DELETE FROM {target} WHERE ({keys}) IN (SELECT {new_keys} FROM _canceis_changes AS s WHERE s._operation = 'delete')
