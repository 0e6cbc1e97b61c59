SELECT {label} AS label, {cell} AS word, count(*) AS cells
FROM {rows}
WHERE strlen({cell}) <= 4 AND list_contains(['NA', 'N/A', 'NaN', 'nan', 'NULL', '.', ''], {cell})
GROUP BY word
