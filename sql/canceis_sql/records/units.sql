SELECT *, {size} AS size
FROM {tables}
