SELECT {unit} AS unit, {member} AS member, [{values}]::VARCHAR[] AS cells
FROM {table} AS t
WHERE list_contains($units, {unit})
