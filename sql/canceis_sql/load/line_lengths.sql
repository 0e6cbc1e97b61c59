SELECT length(line) AS length, count(*) AS lines, min(_canceis_row) AS first, bool_or(suffix(line, ' ')) AS padded
FROM {lines}
GROUP BY ALL
ORDER BY length
