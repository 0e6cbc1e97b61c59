SELECT 1 AS example, {examples}
UNION ALL
SELECT 0, {cells} FROM ({query}
)
