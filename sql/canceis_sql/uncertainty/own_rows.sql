-- The rows that a step's recipients have in the variable's table, as they stand: text, but for an amount.
SELECT id, position, {total} {texts}
FROM (
    SELECT r.id, {position} AS position, {cells}
    FROM {rows}
    JOIN (FROM _units SEMI JOIN (FROM _excluded WHERE failed) USING (id)) AS r ON {own_record}
    {members}
)
