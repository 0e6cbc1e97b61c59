(SELECT *, rowid - {first} AS slot FROM _line WHERE rowid >= {first} AND rowid < {last})
