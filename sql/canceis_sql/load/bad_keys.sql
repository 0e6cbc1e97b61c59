SELECT count(*) AS count, min(_canceis_row, 5) AS examples FROM {rows} WHERE {lacking}
