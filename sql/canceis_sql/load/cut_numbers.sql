-- The first line that ends inside a field of numbers, unless the numbers of that field stand at its left.
WITH cells AS (SELECT _canceis_row, line[{start}:{end}] AS cell, length(line) < {end} AS short FROM {lines} WHERE trim(cell) <> '')
SELECT min(_canceis_row) FILTER (short)
FROM cells
HAVING avg(regexp_full_match(cell, ' *[-+]?[0-9.,]+')::INTEGER) FILTER (NOT short) > 0.9
    AND (
        bool_or(prefix(cell, ' '))
        OR count(*) FILTER (short) <= greatest(1, count(*) // 100) AND (count(*) > 3 OR bool_or(prefix(cell, '0')))
    )
