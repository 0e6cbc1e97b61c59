list_filter(changes, lambda change: change.variable = {variable} AND change.position = {position})[1].{field}
