SELECT (SELECT count(*) FROM (SELECT DISTINCT {unit} FROM {table})) AS units,
    (SELECT count(DISTINCT unit) FROM audit.changes WHERE step = $step) AS imputed,
    (SELECT count(*) FROM {table}) AS cells
