-- A value is at no distance from itself, whatever the expression says.
SELECT a, b, CASE WHEN a = b THEN 0 ELSE CAST({distance} AS DOUBLE) END AS distance
FROM (SELECT value AS a, operand AS _a FROM _values), (SELECT value AS b, operand AS _b FROM _values)
ORDER BY _a, _b
