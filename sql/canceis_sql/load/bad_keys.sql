SELECT count(*) AS count, min(rowid + 1, 5) AS examples FROM {table} AS t WHERE {lacking}
