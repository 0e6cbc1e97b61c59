SELECT min({unit}) FROM {rows} AS u WHERE {condition}
