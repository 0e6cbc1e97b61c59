-- Enough of the combinations of the given variables and the edits' others, and always the same ones.
FROM (SELECT DISTINCT {columns} FROM _units WHERE {known}) AS contexts ORDER BY hash(contexts) LIMIT {most}
