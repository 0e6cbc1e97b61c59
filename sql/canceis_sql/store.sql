-- name: changed_variables
SELECT table_name, operation, list(DISTINCT variable) AS variables
FROM audit.changes
WHERE step = $step
GROUP BY table_name, operation
ORDER BY table_name, operation

-- name: work_tables
SELECT table_name FROM duckdb_tables() WHERE temporary

-- name: settings
-- DuckDB's progress is read for our own bar, and never printed.
SET enable_progress_bar_print = false;
SET enable_progress_bar = {watched}

-- name: natural_key
-- Each run of digits filled to twenty. A hexadecimal identifier holds no numbers, and stays as it is.
CASE WHEN strlen({key}) < 19 AND CAST(TRY_CAST({key} AS UBIGINT) AS VARCHAR) = {key} THEN lpad({key}, 20, '0')
    WHEN strlen({key}) >= 24 AND regexp_full_match({key}, '(?i)(uuid:)?[0-9a-f-]*[a-f][0-9a-f]*(-[0-9a-f]{4,})*') THEN {key}
    ELSE regexp_replace(regexp_replace({key}, '[0-9]+', '00000000000000000000\0', 'g'), '0*([0-9]{20,})', '\1', 'g') END

-- name: claim
-- Two calls that wrote at once could each pass and together be wrong. Only one of them can change this row.
UPDATE spec.canceis_format SET format_version = -format_version;
UPDATE spec.canceis_format SET format_version = -format_version

-- name: record_changes
-- The old value is read from the table itself, so that undo never depends on a method's word for it.
INSERT INTO audit.changes BY NAME
SELECT * FROM (
    SELECT $step AS step, c.table_name, c.unit, c.member, c.variable, {old_value} AS old_value, c.new_value,
        c.reason, 'update' AS operation, c.donor, c.donor_member
    FROM _changes AS c
    JOIN {table} AS t ON {same_row}
    WHERE c.table_name = $table_name
)
WHERE old_value IS DISTINCT FROM new_value

-- name: delete_rows
DELETE FROM {table} AS t
USING (
    SELECT DISTINCT unit, member FROM audit.changes WHERE step = $step AND table_name = $table_name AND operation = $operation
) AS c
WHERE {same_row}

-- name: apply_updates
-- One column at a time: a row's other cells would otherwise be written again, and logged, for nothing.
UPDATE {table} AS t
SET {column} = {value}
FROM audit.changes AS c
WHERE c.step = $step AND c.table_name = $table_name AND c.operation = 'update' AND c.variable = $variable AND {same_row}

-- name: insert_rows
INSERT INTO {table} BY NAME
SELECT {columns}
FROM audit.changes AS c
WHERE step = $step AND table_name = $table_name AND operation = $operation
GROUP BY c.unit, c.member

-- name: packed_donors
(
    SELECT CAST(k0 AS BIGINT) & -64 AS k0, bit_or(CAST(1 AS UBIGINT) << CAST(k0 & 63 AS UBIGINT)) AS bits, {others}
    FROM {donors}
    GROUP BY ALL
)

-- name: audit_donors
INSERT INTO audit.donors
SELECT $step, {unit}, {member}, {group}, size, {bits} FROM {donors} AS u

-- name: spec
CREATE SCHEMA IF NOT EXISTS response;
CREATE SCHEMA IF NOT EXISTS processing;
CREATE SCHEMA IF NOT EXISTS spec;

CREATE TABLE spec.canceis_format (format_version INTEGER NOT NULL, created_by VARCHAR NOT NULL);

CREATE TABLE spec.tables (
    table_name VARCHAR NOT NULL,
    unit VARCHAR[] NOT NULL,
    member VARCHAR[] NOT NULL,
    source VARCHAR,
    -- The sequence of the last step that ran before the table was loaded.
    loaded_after INTEGER NOT NULL
);

CREATE TABLE spec.derived (table_name VARCHAR NOT NULL, variable VARCHAR NOT NULL, step VARCHAR NOT NULL);

-- Values are text, as everywhere in the store. labels[i] names codes[i].
CREATE TABLE spec.variables (
    table_name VARCHAR NOT NULL,
    variable VARCHAR NOT NULL,
    codes VARCHAR[],
    labels VARCHAR[],
    min VARCHAR,
    max VARCHAR,
    missing VARCHAR[],
    scale DOUBLE,
    power DOUBLE NOT NULL,
    distance VARCHAR
);

-- The value labels and missing codes that came with a file. role is 'code', 'missing', or 'label' on a quantity.
CREATE TABLE spec.file_labels (
    table_name VARCHAR NOT NULL,
    variable VARCHAR NOT NULL,
    value VARCHAR NOT NULL,
    label VARCHAR,
    role VARCHAR NOT NULL
);

CREATE TABLE spec.classes (
    table_name VARCHAR NOT NULL,
    variable VARCHAR NOT NULL,
    class VARCHAR NOT NULL,
    -- Labels or values, as the user gave them: a JSON array.
    "values" JSON NOT NULL
);

CREATE TABLE spec.edits (
    edit VARCHAR NOT NULL,
    -- 'dlt' or 'rule'
    form VARCHAR NOT NULL,
    text VARCHAR NOT NULL,
    soft BOOLEAN NOT NULL,
    blank VARCHAR[],
    -- What its names meant when it was defined, so that a table loaded later cannot change their meaning.
    tables VARCHAR[] NOT NULL,
    variables STRUCT(table_name VARCHAR, variable VARCHAR)[] NOT NULL
);

CREATE TABLE spec.rules (
    edit VARCHAR NOT NULL,
    rule VARCHAR NOT NULL,
    soft BOOLEAN NOT NULL,
    fail_if VARCHAR NOT NULL,
    sql VARCHAR NOT NULL
);

-- name: audit
CREATE SCHEMA IF NOT EXISTS audit;

CREATE TABLE audit.steps (
    step VARCHAR NOT NULL,
    sequence INTEGER NOT NULL,
    method VARCHAR NOT NULL,
    parameters JSON NOT NULL,
    seed BIGINT,
    version VARCHAR NOT NULL,
    -- UTC
    started_at TIMESTAMP NOT NULL,
    seconds DOUBLE,
    units BIGINT,
    failed BIGINT,
    imputed BIGINT,
    unresolved BIGINT
);

CREATE TABLE audit.phases (step VARCHAR NOT NULL, phase VARCHAR NOT NULL, seconds DOUBLE NOT NULL);

CREATE TABLE audit.definitions (step VARCHAR NOT NULL, kind VARCHAR NOT NULL, definition JSON NOT NULL);

CREATE TABLE audit.rules (
    step VARCHAR NOT NULL,
    edit VARCHAR NOT NULL,
    rule VARCHAR NOT NULL,
    -- 'hard', 'soft' or 'respected'
    role VARCHAR NOT NULL,
    fail_if VARCHAR NOT NULL
);

CREATE TABLE audit.variables (
    step VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    variable VARCHAR NOT NULL,
    -- 'impute' or 'match'
    role VARCHAR NOT NULL,
    cells BIGINT,
    weight DOUBLE,
    scale DOUBLE
);

CREATE TABLE audit.warnings (step VARCHAR NOT NULL, message VARCHAR NOT NULL);

CREATE TABLE audit.failures (
    step VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    edit VARCHAR NOT NULL,
    rule VARCHAR NOT NULL,
    positions INTEGER[] NOT NULL,
    soft BOOLEAN NOT NULL
);

-- Every record that took part, donors aside. Read it through audit.units and audit.actions.
CREATE TABLE audit.outcomes (
    step VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    imputation_group VARCHAR,
    size INTEGER,
    status VARCHAR NOT NULL,
    donor VARCHAR,
    donor_member VARCHAR,
    level INTEGER,
    distance DOUBLE,
    reason VARCHAR,
    -- Of the chosen action, unless the step listed its actions in detail.
    d_fa DOUBLE,
    d_fpa DOUBLE,
    probability DOUBLE
);

-- Most of a census is donors. Where the unit key is a whole number, a row stands for up to 64: unit + n for each bit n.
CREATE TABLE audit.donors (
    step VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    imputation_group VARCHAR,
    size INTEGER,
    bits UBIGINT
);

CREATE TABLE audit.changes (
    step VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    variable VARCHAR NOT NULL,
    old_value VARCHAR,
    new_value VARCHAR,
    reason VARCHAR NOT NULL,
    operation VARCHAR NOT NULL,
    donor VARCHAR,
    donor_member VARCHAR
);

CREATE TABLE audit.detailed_actions (
    step VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    donor VARCHAR,
    donor_member VARCHAR,
    changes STRUCT(table_name VARCHAR, member VARCHAR, variable VARCHAR, value VARCHAR)[] NOT NULL,
    d_fa DOUBLE,
    d_ap DOUBLE,
    d_fpa DOUBLE,
    probability DOUBLE NOT NULL,
    chosen BOOLEAN NOT NULL
);

CREATE TABLE audit.soft_cases (
    step VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    edit VARCHAR NOT NULL,
    rule VARCHAR NOT NULL,
    positions INTEGER[] NOT NULL
);

CREATE TABLE audit.overwritten (
    step VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    variable VARCHAR NOT NULL
);

CREATE TABLE audit.cell_moments (
    step VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    variable VARCHAR NOT NULL,
    value VARCHAR,
    expectation DOUBLE NOT NULL,
    variance DOUBLE NOT NULL
);

CREATE TABLE audit.uncertainty (
    name VARCHAR NOT NULL,
    variable VARCHAR NOT NULL,
    value VARCHAR,
    domain VARCHAR,
    estimate DOUBLE NOT NULL,
    expectation DOUBLE,
    var_within DOUBLE,
    var_between DOUBLE,
    variance DOUBLE,
    se DOUBLE,
    se_error DOUBLE,
    note VARCHAR NOT NULL,
    step VARCHAR NOT NULL,
    -- The rows that the estimate is over.
    records BIGINT NOT NULL
);

CREATE TABLE audit.em_blanked (
    step VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    position INTEGER NOT NULL,
    variable VARCHAR NOT NULL
);

CREATE TABLE audit.em_fits (
    step VARCHAR NOT NULL,
    level INTEGER NOT NULL,
    imputation_group VARCHAR NOT NULL,
    size INTEGER NOT NULL,
    donors BIGINT NOT NULL,
    donees BIGINT NOT NULL,
    iterations INTEGER NOT NULL,
    converged BOOLEAN NOT NULL
);

CREATE TABLE audit.em_cells (
    step VARCHAR NOT NULL,
    level INTEGER NOT NULL,
    imputation_group VARCHAR NOT NULL,
    size INTEGER NOT NULL,
    cell JSON NOT NULL,
    observed DOUBLE NOT NULL,
    fitted DOUBLE NOT NULL,
    synthetic BOOLEAN NOT NULL
);

CREATE TABLE audit.loglinear_fits (
    step VARCHAR NOT NULL,
    fit VARCHAR NOT NULL,
    cells INTEGER NOT NULL,
    parameters INTEGER NOT NULL,
    iterations INTEGER NOT NULL,
    converged BOOLEAN NOT NULL,
    wald DOUBLE,
    df INTEGER,
    p_value DOUBLE,
    design_effect DOUBLE
);

CREATE TABLE audit.loglinear_cells (
    step VARCHAR NOT NULL,
    cell JSON NOT NULL,
    observed DOUBLE NOT NULL,
    probability DOUBLE,
    se DOUBLE,
    log_odds INTEGER
);

CREATE TABLE audit.wdi_levels (
    step VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    level INTEGER NOT NULL,
    keys VARCHAR[] NOT NULL
);

CREATE TABLE audit.wdi_recipients (
    step VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    level INTEGER NOT NULL,
    matched_keys INTEGER NOT NULL,
    replaced_keys VARCHAR[] NOT NULL,
    persons_before INTEGER,
    persons_after INTEGER,
    head_count_changed BOOLEAN NOT NULL
);

CREATE TABLE audit.alignment (
    step VARCHAR NOT NULL,
    imputation_group VARCHAR NOT NULL,
    value VARCHAR NOT NULL,
    target DOUBLE NOT NULL,
    wanted DOUBLE NOT NULL,
    known BIGINT NOT NULL,
    filled BIGINT NOT NULL,
    shortfall DOUBLE NOT NULL
);

CREATE TABLE audit.check_in (
    source VARCHAR NOT NULL,
    problem VARCHAR NOT NULL,
    key VARCHAR NOT NULL,
    records BIGINT NOT NULL,
    expected DOUBLE
);

CREATE TABLE audit.evaluations (
    table_name VARCHAR NOT NULL,
    label VARCHAR,
    -- The last step that it judges; undoing that step removes it. NULL if it has a label, which keeps it.
    step VARCHAR,
    variable VARCHAR NOT NULL,
    n BIGINT NOT NULL,
    agreement DOUBLE,
    kappa DOUBLE,
    kappa_low DOUBLE,
    kappa_high DOUBLE,
    weighted_kappa DOUBLE,
    mae DOUBLE,
    bias DOUBLE,
    distribution_distance DOUBLE,
    sd_ratio DOUBLE
);

CREATE TABLE audit.duplicates (
    table_name VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    -- The row's place in the source, from 1.
    row_number BIGINT NOT NULL,
    record JSON NOT NULL
);

CREATE TABLE audit.unparsed (
    table_name VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    variable VARCHAR NOT NULL,
    value VARCHAR NOT NULL,
    row_number BIGINT NOT NULL
);

CREATE VIEW audit.donor_pool AS
SELECT step, imputation_group, size, unit, member FROM audit.donors WHERE bits IS NULL
UNION ALL
SELECT step, imputation_group, size, CAST(first + n AS VARCHAR), member
FROM (SELECT *, CAST(unit AS BIGINT) AS first, unnest(range(64)) AS n FROM audit.donors WHERE bits IS NOT NULL)
WHERE (bits >> CAST(n AS UBIGINT)) & 1 = 1;

CREATE VIEW audit.units AS
SELECT step, unit, member, imputation_group, size, status, false AS is_donor, donor, donor_member, level, distance, reason
FROM audit.outcomes
UNION ALL BY NAME
SELECT *, 'passed' AS status, true AS is_donor FROM audit.donor_pool;

CREATE VIEW audit.actions AS
FROM audit.detailed_actions
UNION ALL
SELECT step, unit, o.member, o.donor, o.donor_member,
    list_sort(list(struct_pack(table_name, member := c.member, variable, value := new_value)), 'ASC', 'NULLS LAST'),
    d_fa, distance - least(distance, d_fa), d_fpa, probability, true
FROM audit.outcomes AS o
JOIN audit.changes AS c USING (step, unit)
WHERE probability IS NOT NULL AND (o.member IS NULL OR o.member = c.member)
GROUP BY step, unit, o.member, o.donor, o.donor_member, d_fa, distance, d_fpa, probability;

CREATE VIEW audit.imputation_groups AS
SELECT step, imputation_group, size, CAST(sum(donors) AS BIGINT) AS donors, count(*) FILTER (failed) AS recipients
FROM (
    SELECT step, imputation_group, size, 0 AS donors, status <> 'passed' AS failed FROM audit.outcomes
    UNION ALL
    SELECT step, imputation_group, size, coalesce(bit_count(bits), 1), false FROM audit.donors
)
WHERE imputation_group IS NOT NULL
GROUP BY step, imputation_group, size;

-- name: diagnostics
CREATE SCHEMA IF NOT EXISTS diagnostics;

-- A use is one recipient served. Where each member had its own donor, only the changes name them.
CREATE VIEW diagnostics.donor_reuse AS
SELECT step, donor, donor_member, count(*) AS uses
FROM (
    SELECT step, unit, donor, donor_member FROM audit.outcomes WHERE donor IS NOT NULL
    UNION ALL
    SELECT DISTINCT step, unit, changes.donor, NULL
    FROM audit.changes
    SEMI JOIN (FROM audit.outcomes WHERE status = 'imputed' AND donor IS NULL) USING (step, unit)
    WHERE changes.donor IS NOT NULL
)
GROUP BY step, donor, donor_member;

CREATE VIEW diagnostics.imputation_rates AS
SELECT step, table_name, variable, cells,
    coalesce(changed, 0) AS imputed,
    CAST(coalesce(changed, 0) AS DOUBLE) / nullif(cells, 0) AS rate
FROM audit.variables
LEFT JOIN (
    SELECT step, table_name, variable, count(*) AS changed
    FROM audit.changes
    WHERE operation <> 'delete'
    GROUP BY step, table_name, variable
) USING (step, table_name, variable)
WHERE role = 'impute';

CREATE VIEW diagnostics.edit_failures AS
SELECT step, edit, rule, count(DISTINCT (unit, member)) AS units, soft
FROM audit.failures
GROUP BY step, edit, rule, soft;

CREATE VIEW diagnostics.unresolved AS
SELECT step, unit, member, reason FROM audit.outcomes WHERE status = 'unresolved';

CREATE VIEW diagnostics.overwritten AS
SELECT step, o.unit, o.member, variable, table_name, old_value, new_value
FROM audit.overwritten AS o
JOIN audit.changes AS c USING (step, table_name, unit, variable)
WHERE o.member IS NOT DISTINCT FROM c.member;

CREATE VIEW diagnostics.cell_uncertainty AS FROM audit.cell_moments;

CREATE VIEW diagnostics.em_summary AS
SELECT step, failed AS donees, coalesce(blanked, 0) AS blanked_cells, coalesce(synthetic, 0) AS synthetic_donees,
    CAST(coalesce(synthetic, 0) AS DOUBLE) / nullif(imputed, 0) AS synthetic_share,
    coalesce(fits, 0) AS fits, coalesce(unconverged, 0) AS unconverged_fits
FROM audit.steps
LEFT JOIN (SELECT step, count(*) AS blanked FROM audit.em_blanked GROUP BY step) USING (step)
LEFT JOIN (SELECT step, count(*) AS synthetic FROM audit.outcomes WHERE suffix(reason, 'synthetic donor') GROUP BY step) USING (step)
LEFT JOIN (
    SELECT step, count(*) AS fits, count(*) FILTER (NOT converged) AS unconverged FROM audit.em_fits GROUP BY step
) USING (step)
WHERE method = 'em';

CREATE VIEW diagnostics.wdi_levels AS
SELECT step, level, keys, count(unit) AS recipients,
    CAST(sum(persons_before) AS BIGINT) AS persons_before,
    CAST(sum(persons_after) AS BIGINT) AS persons_after,
    count(*) FILTER (len(replaced_keys) > 0) AS key_replaced,
    count(*) FILTER (head_count_changed) AS head_count_changed,
    count(*) FILTER (matched_keys = 0) AS no_key
FROM audit.wdi_levels
LEFT JOIN audit.wdi_recipients USING (step, level)
GROUP BY step, level, keys;

-- Replaced whenever the tables or their columns change.
CREATE VIEW diagnostics.distributions AS
SELECT '' AS table_name, '' AS variable, '' AS value, 0::BIGINT AS reported, 0::BIGINT AS imputed, 0::BIGINT AS final
WHERE false;

-- name: format_2
-- What format 2 adds to format 1. It is the migration, and the last part of creating a new store.

-- The wording of a question, as a file gave it.
CREATE TABLE spec.variable_labels (table_name VARCHAR NOT NULL, variable VARCHAR NOT NULL, label VARCHAR NOT NULL);

-- The rows in which the last export to a table of a server differed from the responses. It outlasts undo.
CREATE TABLE audit.written_back (
    target VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    -- A fingerprint of the responses.
    responses VARCHAR NOT NULL,
    key MAP(VARCHAR, VARCHAR) NOT NULL,
    -- NULL for a row that was deleted.
    cells MAP(VARCHAR, VARCHAR)
);

-- The query that a server was asked.
ALTER TABLE spec.tables ADD COLUMN query VARCHAR;

-- The columns that the source kept in 32 bits, so that a sum of them is right only to about seven digits.
ALTER TABLE spec.tables ADD COLUMN single_precision VARCHAR[];

-- Format 1 kept a password that had a quote or a space in it.
UPDATE spec.tables
SET source = regexp_replace(regexp_replace(source, '(?is)(password=).*', '\1***'), '(?s)(://[^:/]*:).*@', '\1***@')
WHERE regexp_matches(source, '^postgres(ql)?://');

-- name: catalogs
SELECT database_name FROM duckdb_databases() WHERE list_contains($schemas, lower(database_name))

-- name: objects
SELECT lower(schema_name || '.' || table_name)
FROM (
    SELECT database_name, schema_name, table_name FROM duckdb_tables()
    UNION ALL
    SELECT database_name, schema_name, view_name FROM duckdb_views()
)
WHERE database_name = current_database() AND list_contains($schemas, lower(schema_name))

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

-- name: distributions
CREATE OR REPLACE VIEW diagnostics.distributions AS
WITH cells AS (
    {cells}
),
imputed AS (
    -- The last change to each cell, where a method made it and the row is still there.
    SELECT table_name, variable, new_value AS value, 'imputed' AS source
    FROM audit.changes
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

-- name: no_cells
SELECT '' AS table_name, '' AS variable, '' AS value, '' AS source WHERE false

-- name: table_cells
SELECT {table_name} AS table_name, unnest([{names}]::VARCHAR[]) AS variable, unnest([{values}]::VARCHAR[]) AS value, {source} AS source
FROM {table} AS t
