SELECT {keys}, {rule} AS rule, CAST([{positions}] AS INTEGER[]) AS positions
FROM {rows}
WHERE {condition}
