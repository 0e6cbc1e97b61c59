-- Run by PostgreSQL: whether a list would lose an array's shape, its bounds or an infinite date.
bool_or(array_ndims({c}) > 1 OR array_lower({c}, 1) <> 1 OR {infinite})
