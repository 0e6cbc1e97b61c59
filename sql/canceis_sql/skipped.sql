-- Which cells are rightly empty, since their question does not apply. Reads the dictionary's applies_if and the tables.
-- Writes spec.skips and spec.skip_lists, from which store.sql makes the view audit.skipped; and audit.variables.skipped.

-- name: cells
-- Of one variable. The {relations} are those of records.sql.
WITH {relations} SELECT {unit} AS unit, {member} AS member FROM {rows} WHERE {empty} AND {asked} IS false

-- name: answers_unasked
WITH {relations}
SELECT {value} AS value, count(*) AS cells, sum(count(*)) OVER () AS all_cells
FROM {rows}
WHERE {asked} IS false AND {value} IS NOT NULL
GROUP BY 1
ORDER BY cells DESC, 1
LIMIT 1

-- name: reported
-- The responses, beside the derived columns that a condition reads.
(SELECT r.*, {derived} FROM ({responses}) AS r LEFT JOIN {table} AS p USING ({keys}))

-- name: keep_list
DELETE FROM spec.skip_lists WHERE code_list = {label};
INSERT INTO spec.skip_lists SELECT {label}, map([{names}], [{texts}]) FROM ({rows})

-- name: kept_list
-- As the last step that read it found it, or else as it was when the question was described.
WITH latest AS (
    SELECT arg_max(step, sequence) AS step
    FROM audit.steps
    WHERE step IN (SELECT step FROM audit.definitions WHERE kind = 'code_list' AND (definition ->> 'code_list') = {label})
)
SELECT {columns}
FROM (
    SELECT cells FROM audit.code_lists SEMI JOIN latest USING (step) WHERE code_list = {label}
    UNION ALL
    SELECT cells FROM spec.skip_lists WHERE code_list = {label} AND (FROM latest) IS NULL
)

-- name: count
-- At the end of a step: those that it left empty are none of its `cells`.
UPDATE audit.variables AS v
SET skipped = n, cells = greatest(cells - n, 0)
FROM (
    SELECT count(*) AS n
    FROM ({cells}) AS s
    WHERE {took_part} AND NOT EXISTS (
        FROM audit.changes AS c
        WHERE c.step = $step AND c.table_name = $table_name AND c.variable = $variable
            AND c.unit = s.unit AND c.member IS NOT DISTINCT FROM s.member
    )
)
WHERE step = $step AND role = 'impute' AND table_name = $table_name AND variable = $variable

-- name: filled_unasked
-- A quantity's code for "not applicable" is among its missing codes, under the same label.
SELECT variable, count(*) AS cells
FROM audit.changes AS c
JOIN (FROM spec.file_labels WHERE role = 'skipped') AS s USING (table_name, variable)
ANTI JOIN (FROM spec.variables WHERE applies_if IS NOT NULL) USING (table_name, variable)
WHERE step = $step AND reason = 'missing' AND (old_value IS NULL OR EXISTS (
    FROM spec.file_labels AS m
    WHERE m.table_name = c.table_name AND m.variable = c.variable AND m.value = old_value AND m.label IS NOT DISTINCT FROM s.label
))
GROUP BY variable
ORDER BY variable

-- name: took_part
((s.unit, coalesce(s.member, '')) IN (SELECT unit, member FROM audit.units WHERE step = {step} AND member IS NOT NULL)
    OR s.unit IN (SELECT unit FROM audit.units WHERE step = {step} AND member IS NULL))

-- name: among
-- Whether row t is one of the {cells}.
(({unit}, coalesce({member}, '')) IN (SELECT unit, coalesce(member, '') FROM ({cells})))

-- name: view
CREATE OR REPLACE VIEW audit.skipped AS {cells}

-- name: dictionary
-- As canceis_dictionary reads it. {order} lists the variables, each after those that decide whether it is asked.
(
    SELECT table_name || '.' || variable AS variable, * EXCLUDE (table_name, variable, place)
    FROM (
        SELECT table_name, variable, 0 AS place, CAST(NULL AS VARCHAR) AS code, CAST(NULL AS VARCHAR) AS label,
            CAST(NULL AS VARCHAR) AS missing, CAST(NULL AS VARCHAR) AS class, w.label AS variable_label,
            min, max, scale, nullif(power, 2) AS power, distance, transform, if(pointer, 'yes', NULL) AS pointer, applies_if
        FROM spec.variables
        LEFT JOIN spec.variable_labels AS w USING (table_name, variable)
        UNION ALL BY NAME
        SELECT table_name, variable, generate_subscripts(codes, 1) AS place, unnest(codes) AS code, unnest(labels) AS label
        FROM spec.variables
        UNION ALL BY NAME
        SELECT table_name, variable, unnest(missing) AS code, 'yes' AS missing FROM spec.variables
        UNION ALL BY NAME
        SELECT table_name, variable, class, unnest("values" ->> '$[*]') AS label FROM spec.classes
    ) AS own
    WHERE list_contains([{order}], own.table_name || '.' || own.variable)
    ORDER BY list_position([{order}], own.table_name || '.' || own.variable), place NULLS LAST, class NULLS FIRST, code, label
)
