INSERT INTO audit.changes BY NAME
SELECT $step AS step, $table_name AS table_name, unit, cell.variable, cell.old_value, cell.new_value,
    'replaced' AS reason, 'update' AS operation, donor
FROM (
    SELECT p.unit, p.donor, unnest([{cells}]) AS cell
    FROM _pairs AS p
    JOIN {table} AS own ON {own_row}
    JOIN {table} AS t ON {donors_row}
)
WHERE cell.old_value IS DISTINCT FROM cell.new_value
