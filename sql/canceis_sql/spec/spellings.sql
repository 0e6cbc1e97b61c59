-- The values beyond ASCII that a column has or had, the commonest first.
SELECT value
FROM (SELECT {value} AS value FROM {table} AS t UNION ALL SELECT {value} FROM {reported} AS t)
WHERE strlen(value) > length(value)
GROUP BY value
ORDER BY count(*) DESC, value
