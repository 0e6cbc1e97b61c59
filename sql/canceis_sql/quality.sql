-- The quality table: how each cell of a variable came to be what it is now, counted by area.
-- Reads the processing tables and the audit. Makes _quality. A cell is in just one part, so the parts add up.

-- name: variables
-- Those that some step was to impute.
SELECT DISTINCT table_name, variable
FROM audit.variables
JOIN audit.steps USING (step)
WHERE role = 'impute' AND NOT list_contains($not_imputing, method)

-- name: start
CREATE OR REPLACE TEMP TABLE _parts (
    number INTEGER, table_name VARCHAR, variable VARCHAR, grouped_by VARCHAR, weight VARCHAR,
    area VARCHAR, part VARCHAR, records BIGINT, weightless BIGINT, cells DOUBLE
)

-- name: left_open
-- Whether a step gave up on the blank b's record, or on its dwelling, whose key is the first {depth} of b's.
EXISTS (
    FROM given_up AS o
    WHERE o.depth = {depth} AND o.unit = b.prefixes[{depth}] AND coalesce(o.member = b.member, true) AND o.sequence > b.since
)

-- name: count
-- For each variable. {rows} is its table (t0) beside those that hold the {areas} and the {weighing}.
INSERT INTO _parts
WITH imputing AS (
    SELECT step, sequence, dwellings.depth IS NOT NULL AS copies, coalesce(dwellings.depth, {unit_depth}) AS depth
    FROM audit.steps
    SEMI JOIN (FROM audit.variables WHERE role = 'impute' AND table_name = $table_name AND variable = $variable) USING (step)
    LEFT JOIN (SELECT DISTINCT step, len(unit) AS depth FROM audit.wdi_levels JOIN spec.tables USING (table_name)) AS dwellings USING (step)
    WHERE NOT list_contains($not_imputing, method)
),
changes AS (
    SELECT *, max(if(operation = 'insert', sequence, 0)) OVER (PARTITION BY unit, member) AS born
    FROM (
        SELECT unit, member, sequence, reason, operation, TRY_CAST(old_value AS {type}) AS old
        FROM audit.changes
        JOIN audit.steps USING (step)
        WHERE table_name = $table_name AND variable = $variable
        -- A column that whole dwelling imputation keeps goes out with its row, and comes back as it was.
        QUALIFY reason <> 'replaced' OR step IN (SELECT step FROM imputing) OR count(*) OVER (PARTITION BY step, unit, member) = 1
    )
),
-- What befell an earlier row with the same key is not this cell's. A value that a method gave stays imputed or copied,
-- whatever is made of it later.
history AS (
    SELECT unit, member,
        coalesce(
            arg_max(if(reason = 'replaced', 'copied', 'imputed'), sequence) FILTER (reason NOT IN ({as_reported})),
            CASE WHEN bool_or(reason = 'deduced') THEN 'deduced' WHEN bool_or(reason = 'corrected') THEN 'corrected' ELSE 'updated' END
        ) AS part,
        max(sequence) FILTER (operation = 'insert' OR {was_valid}) AS blank_since
    FROM changes AS c
    WHERE sequence >= born AND operation <> 'delete'
    GROUP BY unit, member
),
given_up AS (
    SELECT depth, unit, member, max(sequence) AS sequence
    FROM audit.outcomes
    JOIN imputing USING (step)
    WHERE status = 'unresolved' OR (copies AND status = 'imputed')
    GROUP BY depth, unit, member
    HAVING arg_max(status, sequence) = 'unresolved'
),
blanks AS (
    SELECT {areas}, {weighing} AS w, [{prefixes}] AS prefixes, {unit} AS unit, {member} AS member, coalesce(h.blank_since, 0) AS since
    FROM {rows}
    LEFT JOIN history AS h ON {same_row}
    WHERE ({valid}) IS NOT true
),
cells AS (
    SELECT {areas}, {weighing} AS w, coalesce(h.part, 'reported') AS part
    FROM {rows}
    LEFT JOIN history AS h ON {same_row}
    WHERE {valid}
    UNION ALL
    SELECT {grouped}, w, CASE WHEN {skipped} THEN 'skipped' WHEN {left_open} THEN 'unresolved' ELSE 'missing' END FROM blanks AS b
)
SELECT $number, $table_name, $variable, $grouped_by, $weight, {area}, part, count(*), count(*) - count(w), coalesce(fsum(w), 0)
FROM cells
GROUP BY {grouped}, part

-- name: add_up
-- A variable's first row, whose area is NULL, is of the whole table. Rates are of the cells that were not skipped.
CREATE OR REPLACE TEMP TABLE _quality AS
WITH sums AS (
    SELECT number, table_name, variable, grouped_by, weight, area,
        CAST(sum(records) AS BIGINT) AS records, CAST(sum(weightless) AS BIGINT) AS weightless,
        fsum(cells) AS total, fsum(if(part = 'skipped', 0, cells)) AS asked, {parts}
    FROM _parts
    GROUP BY number, table_name, variable, grouped_by, weight, ROLLUP (area)
    HAVING grouping(area) = 1 OR grouped_by IS NOT NULL
)
SELECT * EXCLUDE (total, asked, {names}),
    -- The last digits of a sum depend on how threads shared it.
    CAST(printf('%.13g', total) AS DOUBLE) AS cells, CAST(printf('%.13g', COLUMNS([{texts}])) AS DOUBLE),
    round(reported / nullif(asked, 0), 12) AS reported_rate,
    round((imputed + copied) / nullif(asked, 0), 12) AS imputed_rate,
    round(unresolved / nullif(asked, 0), 12) AS unresolved_rate
FROM sums

-- name: weightless
SELECT DISTINCT table_name, weight, weightless FROM _quality WHERE area IS NULL AND weightless > 0 ORDER BY ALL

-- name: whole
SELECT {columns} FROM _quality ORDER BY number, area IS NOT NULL, TRY_CAST(area AS DOUBLE) NULLS LAST, area

-- name: shown
-- For the report: each total, and the $most areas with the most imputed or unresolved. One of few records could be one household.
FROM (SELECT *, count(area) OVER (PARTITION BY number) AS areas FROM _quality)
WHERE area IS NULL OR records >= $fewest
QUALIFY row_number() OVER (
    PARTITION BY number ORDER BY area IS NOT NULL, imputed_rate + unresolved_rate DESC NULLS LAST, records DESC, area
) <= $most + 1
ORDER BY number, area IS NOT NULL, TRY_CAST(area AS DOUBLE) NULLS LAST, area
