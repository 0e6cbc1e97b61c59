-- Loading: a reader has stored the source as {response}. These check its keys, and note what did not load as it was.
-- Makes audit.duplicates, audit.unparsed and the first spec.variables. {rows} are numbered from 1 in _canceis_row.
-- {keys} are key columns; {unit}, {member} and {key} are their text in the audit.

-- name: drop_earlier_load
DROP VIEW IF EXISTS {flags};
DROP TABLE IF EXISTS {processing};
DROP TABLE IF EXISTS {response}

-- name: units
-- {members} counts a unit's distinct members where that is cheap. If it finds them all, no key repeats.
SELECT count(*) AS units, bool_and(told_apart) AS "distinct"
FROM (SELECT count(*) = {members} AS told_apart FROM {response} GROUP BY {keys})

-- name: repeated_keys
SELECT count(*) AS count, min({key}, 5) AS examples
FROM (SELECT {keys} FROM {response} AS t GROUP BY ALL HAVING count(*) > 1) AS t

-- name: duplicates
INSERT INTO audit.duplicates
SELECT $table_name, {unit}, {member}, _canceis_row, json_object({cells})
FROM {rows} AS t
QUALIFY row_number() OVER (PARTITION BY {keys} ORDER BY _canceis_row) > 1

-- name: unparsed
-- For each column that may have misfits: a cell had text, and has no {value}.
INSERT INTO audit.unparsed
SELECT $table_name, {unit}, {member}, $variable, _canceis_text, _canceis_row
FROM {rows} AS t
WHERE _canceis_text IS NOT NULL AND {value} IS NULL

-- name: describe_from_file
INSERT INTO spec.variables BY NAME
SELECT table_name, variable, 2 AS power,
    list(value ORDER BY TRY_CAST(value AS DOUBLE), value) FILTER (role = 'code') AS codes,
    list(label ORDER BY TRY_CAST(value AS DOUBLE), value) FILTER (role = 'code') AS labels,
    list(value ORDER BY value) FILTER (role = 'missing') AS missing,
    min(value) FILTER (role = 'min') AS min, min(value) FILTER (role = 'max') AS max
FROM spec.file_labels
WHERE table_name = $table_name AND role NOT IN ('label', 'skipped')
GROUP BY table_name, variable

-- name: summary
SELECT $table_name AS table_name,
    (SELECT count(*) FROM {response}) AS rows,
    {units} AS units,
    (SELECT count(*) FROM audit.duplicates WHERE table_name = $table_name) AS duplicates,
    (SELECT count(*) FROM audit.unparsed WHERE table_name = $table_name) AS unparsed
