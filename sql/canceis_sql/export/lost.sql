SELECT min(CAST({value} AS VARCHAR)) FROM _compared WHERE {due} AND {lost}
