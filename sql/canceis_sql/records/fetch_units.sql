SELECT slot, id, 0 AS position, {size} AS size, {columns} FROM {batch} AS u
