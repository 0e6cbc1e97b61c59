-- Whether a derived column that a rule names is out of date, at the end of a step that takes edits.
-- Reads the audit, and the processing tables. Makes nothing but a warning.

-- name: derivations
-- The steps that filled the column, the last first.
SELECT sequence, parameters ->> 'expression' AS expression
FROM audit.steps
SEMI JOIN (FROM audit.variables WHERE table_name = $table_name AND variable = $variable) USING (step)
WHERE method = 'derive'
ORDER BY sequence DESC

-- name: changes_since
-- The running step is not in audit.steps yet, and counts too.
(FROM audit.changes WHERE step NOT IN (SELECT step FROM audit.steps WHERE sequence <= {sequence}))

-- name: changed
-- Of the columns that the expression {reads}. A count of rows names none, so rows that came or went count as well.
SELECT DISTINCT table_name, IF(operation = 'update', variable, NULL) AS variable
FROM {changes}
WHERE {reads}
ORDER BY ALL

-- name: differs
-- Would it come out otherwise now? A cell that was itself changed is meant to differ, unless what it reads changed too.
WITH _again AS (SELECT {keys}, {expression} AS _canceis_again FROM {table}),
_overruled AS (
    FROM (FROM {changes} WHERE table_name = $table_name AND variable = $variable)
    WHERE unit NOT IN (SELECT unit FROM {changes} WHERE {reads})
)
SELECT count(*) > 0
FROM {table} AS t
JOIN _again USING ({keys})
ANTI JOIN _overruled AS c ON {same_row}
WHERE TRY_CAST(_canceis_again AS {type}) IS DISTINCT FROM {cell}
