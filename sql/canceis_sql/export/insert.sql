INSERT INTO {target} ({columns}) SELECT {values} FROM {rows} WHERE o.operation = 'insert' ORDER BY s.id
