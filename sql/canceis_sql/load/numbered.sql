(SELECT *, row_number() OVER () AS _canceis_row FROM {table})
