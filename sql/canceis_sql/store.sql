-- The upkeep of the store: what is in it, the record of a step, and the views that follow the loaded tables' columns.
-- Reads DuckDB's catalog, spec and audit. Writes audit.definitions, and makes audit.*_flags and diagnostics.distributions.

-- name: objects
SELECT lower(schema_name || '.' || table_name)
FROM (
    SELECT database_name, schema_name, table_name FROM duckdb_tables()
    UNION ALL
    SELECT database_name, schema_name, view_name FROM duckdb_views()
)
WHERE database_name = current_database() AND list_contains($schemas, lower(schema_name))

-- name: claim
-- Two calls that wrote at once could each pass and together be wrong. Only one of them can change this row.
UPDATE spec.canceis_format SET format_version = -format_version;
UPDATE spec.canceis_format SET format_version = -format_version

-- name: first_rows
-- The responses less their repeats. `response` never changes, so its rows keep their order in the source.
SELECT * EXCLUDE (_canceis_row)
FROM {rows}
WHERE _canceis_row NOT IN (SELECT row_number FROM audit.duplicates WHERE table_name = {table_name})

-- name: natural_key
-- What members are ranked by. Each run of digits is filled to twenty, but not in a hexadecimal identifier.
CASE WHEN strlen({key}) < 19 AND CAST(TRY_CAST({key} AS UBIGINT) AS VARCHAR) = {key} THEN lpad({key}, 20, '0')
    WHEN strlen({key}) >= 24 AND regexp_full_match({key}, '(?i)(uuid:)?[0-9a-f-]*[a-f][0-9a-f]*(-[0-9a-f]{4,})*') THEN {key}
    ELSE regexp_replace(regexp_replace({key}, '[0-9]+', '00000000000000000000\0', 'g'), '0*([0-9]{20,})', '\1', 'g') END

-- name: forget_skips
-- The question comes first among a skip's variables.
UPDATE spec.variables
SET applies_if = NULL
WHERE (table_name, variable) IN (
    SELECT variables[1].table_name, variables[1].variable FROM spec.edits WHERE form = 'skip' AND list_contains($edits, edit)
)

-- name: record_definitions
INSERT INTO audit.definitions
SELECT $step, 'variable', to_json(v) FROM spec.variables AS v
UNION ALL
SELECT $step, 'class', to_json(c) FROM spec.classes AS c
UNION ALL
SELECT $step, 'edit', to_json(e) FROM spec.edits AS e

-- name: step_counts
SELECT count(*) + (SELECT CAST(coalesce(sum(coalesce(bit_count(bits), 1)), 0) AS BIGINT) FROM audit.donors WHERE step = $step) AS units,
    count(*) FILTER (status <> 'passed') AS failed,
    count(*) FILTER (status = 'imputed') AS imputed,
    count(*) FILTER (status = 'unresolved') AS unresolved
FROM audit.outcomes
WHERE step = $step

-- name: clamp_loads
-- Steps that run from now on come after every load.
UPDATE spec.tables SET loaded_after = least(loaded_after, (SELECT coalesce(max(sequence), 0) FROM audit.steps))

-- name: flags
-- For each cell, the last step that changed it.
CREATE OR REPLACE VIEW {view} AS
SELECT {keys}, {flags}
FROM {table} AS t
LEFT JOIN (
    SELECT unit, member, {last_steps}
    FROM audit.changes
    JOIN audit.steps USING (step)
    WHERE table_name = {table_name} AND operation <> 'delete'
    GROUP BY unit, member
) AS c ON {same_row}

-- name: table_cells
SELECT {table_name} AS table_name, unnest([{names}]::VARCHAR[]) AS variable, unnest([{values}]::VARCHAR[]) AS value, {source} AS source
FROM {table} AS t

-- name: skipped_cells
-- One that holds a missing code is counted under that.
SELECT {table_name}, {variable}, {skipped}, {source} FROM {table} AS t WHERE {column} IS NULL AND {among}

-- name: emptied
(c.table_name, c.variable, c.unit, coalesce(c.member, '')) IN (SELECT table_name, variable, unit, coalesce(member, '') FROM audit.skipped)

-- name: distributions
-- {cells} is table_cells for each table and skipped_cells for each question, in `response` and in `processing`.
CREATE OR REPLACE VIEW diagnostics.distributions AS
WITH cells AS (
    {cells}
),
imputed AS (
    -- The last change to each cell, where a method made it and the row is still there.
    SELECT table_name, variable, coalesce(new_value, if({emptied}, {skipped}, NULL)) AS value, 'imputed' AS source
    FROM audit.changes AS c
    JOIN audit.steps USING (step)
    QUALIFY row_number() OVER (
            PARTITION BY table_name, unit, member, variable ORDER BY sequence DESC, operation = 'delete' ASC
        ) = 1
        AND operation <> 'delete' AND reason NOT IN ('updated', 'derived')
)
SELECT table_name, variable, value,
    count(*) FILTER (source = 'response') AS reported,
    count(*) FILTER (source = 'imputed') AS imputed,
    count(*) FILTER (source = 'processing') AS final
FROM (FROM cells UNION ALL BY NAME FROM imputed)
WHERE value IS NOT NULL
GROUP BY table_name, variable, value
