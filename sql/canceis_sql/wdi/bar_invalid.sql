DELETE FROM _dwelling_rows
WHERE unit IN (
    SELECT p.unit
    FROM (SELECT unit, {keys} FROM _dwelling_rows WHERE status = 1) AS p
    JOIN {table} AS t ON {rows}
    WHERE {invalid}
)
