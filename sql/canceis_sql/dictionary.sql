-- What is defined, and what the data adds to a variable's description. Reads spec and the variable's column.
-- {value} is a cell of {table} as rules compare it; {valid} and {missing} test it against the description.

-- name: definitions
SELECT 'table' AS kind, to_json(t) AS definition FROM spec.tables AS t
UNION ALL
SELECT 'derived', to_json(d) FROM spec.derived AS d
UNION ALL
SELECT 'variable', to_json(v) FROM spec.variables AS v
UNION ALL
SELECT 'class', to_json(c) FROM spec.classes AS c
UNION ALL
SELECT 'edit', to_json(e) FROM spec.edits AS e
UNION ALL
SELECT DISTINCT 'repeats', to_json(table_name) FROM audit.duplicates

-- name: columns
-- Several times quicker than DESCRIBE.
SELECT name, type FROM pragma_table_info($table)

-- name: always_asked
DELETE FROM spec.file_labels WHERE table_name = $table_name AND variable = $variable AND role = 'skipped'

-- name: file_labels
FROM spec.file_labels WHERE table_name = $table_name AND variable = $variable ORDER BY TRY_CAST(value AS DOUBLE), value

-- name: member_keys
SELECT DISTINCT {key} FROM {table} AS t WHERE list_contains(CAST($among AS VARCHAR[]), {key})

-- name: spellings
-- The values beyond ASCII that a column has or had, the commonest first.
SELECT value
FROM (SELECT {value} AS value FROM {table} AS t UNION ALL SELECT {value} FROM {reported} AS t)
WHERE strlen(value) > length(value)
GROUP BY value
ORDER BY count(*) DESC, value

-- name: distance_values
-- For a distance of the user's own. {operand} is the value as a kernel sees it.
CREATE OR REPLACE TEMP TABLE _values AS
SELECT value, {operand} AS operand FROM (SELECT DISTINCT {column} AS value FROM {table} WHERE {valid})

-- name: distance_pairs
-- A value is at no distance from itself, whatever the expression says.
SELECT a, b, CASE WHEN a = b THEN 0 ELSE CAST({distance} AS DOUBLE) END AS distance
FROM (SELECT value AS a, operand AS _a FROM _values), (SELECT value AS b, operand AS _b FROM _values)
ORDER BY _a, _b

-- name: cell_counts
-- Text that did not fit the column's type was loaded as NULL, but is invalid unless it is a missing code.
WITH unparsed AS (
    FROM audit.unparsed WHERE table_name = $table_name AND variable = $variable AND NOT list_contains($missing_words::VARCHAR[], value)
)
SELECT count(*) FILTER ({valid}) AS valid,
    count(*) FILTER ({missing}) - (SELECT count(*) FROM unparsed) AS missing,
    count(*) FILTER (NOT ({missing}) AND NOT ({valid})) + (SELECT count(*) FROM unparsed) AS invalid
FROM {table} AS t

-- name: other_case
-- An invalid value that differs from a code only in case.
SELECT min(value)
FROM (SELECT DISTINCT {value} AS value FROM {table} AS t)
WHERE NOT list_contains($known, value)
    AND list_contains(list_transform($codes, lambda code: lower(nfc_normalize(code))), lower(nfc_normalize(value)))

-- name: delete_class
DELETE FROM spec.classes WHERE table_name = $table_name AND variable = $variable
    AND lower(nfc_normalize(class)) = lower(nfc_normalize($class))

-- name: labels
-- The values of a text variable that has no codes: those reported, and those that a step wrote.
SELECT value
FROM (
    SELECT CAST({column} AS VARCHAR) AS value FROM {table}
    UNION
    SELECT new_value FROM audit.changes WHERE table_name = $table_name AND variable = $variable
)
WHERE value IS NOT NULL
ORDER BY value

-- name: quantiles
-- Of a quantity's valid values. They set its transform and scale.
SELECT quantile_cont(CAST({value} AS DOUBLE), CAST([{shares}] AS DOUBLE[])) FROM {table} WHERE {valid}

-- name: magnitudes
-- The same for the sizes of those that are not zero, each a value that occurs.
SELECT quantile_disc(nullif(abs(CAST({value} AS DOUBLE)), 0), CAST([{shares}] AS DOUBLE[])) FROM {table} WHERE {valid}
