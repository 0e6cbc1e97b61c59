-- What a database stores, beside audit.sql: the five schemas, the specification and the diagnostic views.
-- A new store is made by spec, audit.sql, diagnostics and then each later format; an older one by the formats it lacks.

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

-- The value labels and missing codes that came with a file. role is 'code', 'missing', or 'label' on a quantity;
-- of a CSPro file also 'min', 'max', and 'skipped' where the dictionary says that a question may not apply,
-- with the code for that as its value, if it has one.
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

-- 'log', 'rank' or 'none': what an amount goes through before its distance. The scale is in its units.
ALTER TABLE spec.variables ADD COLUMN transform VARCHAR;
ALTER TABLE audit.variables ADD COLUMN transform VARCHAR;

-- A variable has its table's name in front where another table has such a column, as an argument would need.
CREATE VIEW audit.weights AS
SELECT step, if(EXISTS (
        FROM duckdb_columns() AS c
        SEMI JOIN spec.tables AS t ON t.table_name = c.table_name
        WHERE c.schema_name = 'processing' AND c.table_name <> v.table_name AND lower(c.column_name) = lower(v.variable)
    ), v.table_name || '.' || variable, variable) AS variable,
    weight, json_exists(parameters, '$.weights_learned') AS learned
FROM audit.variables AS v
JOIN audit.steps USING (step)
WHERE method = 'nim' AND weight IS NOT NULL;

-- How a NIM step's recipients differ from their donors. Of codes, `value` and `matched_value` are the worst.
CREATE TABLE audit.balance (
    step VARCHAR NOT NULL,
    variable VARCHAR NOT NULL,
    matched VARCHAR NOT NULL,
    recipient_mean DOUBLE,
    donor_mean DOUBLE,
    bias DOUBLE,
    value VARCHAR,
    matched_value VARCHAR,
    -- From here on, of the imputed variable as a whole. `cells` counts those in the sample.
    cells BIGINT NOT NULL,
    net_bias DOUBLE,
    se DOUBLE,
    warned BOOLEAN NOT NULL
);

CREATE VIEW diagnostics.balance AS FROM audit.balance;

-- A pointer names another member. A question with applies_if also has an edit, whose form is 'skip'.
ALTER TABLE spec.variables ADD COLUMN pointer BOOLEAN;
ALTER TABLE spec.variables ADD COLUMN applies_if VARCHAR;

-- Each row of each table that a step's rules read, in the columns that they read.
CREATE TABLE audit.code_lists (step VARCHAR NOT NULL, code_list VARCHAR NOT NULL, cells MAP(VARCHAR, VARCHAR) NOT NULL);

-- For each question with applies_if, the query for its skipped cells in each schema, and the skips that those rest on.
CREATE TABLE spec.skips (
    table_name VARCHAR NOT NULL,
    variable VARCHAR NOT NULL,
    edits VARCHAR[] NOT NULL,
    response VARCHAR NOT NULL,
    processing VARCHAR NOT NULL
);

-- The tables that those queries read, so that they outlast them.
CREATE TABLE spec.skip_lists (code_list VARCHAR NOT NULL, cells MAP(VARCHAR, VARCHAR) NOT NULL);

-- Replaced by each step, once a question can be skipped.
CREATE VIEW audit.skipped AS SELECT '' AS table_name, '' AS unit, '' AS member, '' AS variable WHERE false;

-- The cells that a step left rightly empty. They are not among its `cells`.
ALTER TABLE audit.variables ADD COLUMN skipped BIGINT;

CREATE OR REPLACE VIEW diagnostics.imputation_rates AS
SELECT step, table_name, variable, cells,
    coalesce(changed, 0) AS imputed,
    CAST(coalesce(changed, 0) AS DOUBLE) / nullif(cells, 0) AS rate,
    coalesce(skipped, 0) AS skipped
FROM audit.variables
LEFT JOIN (
    SELECT step, table_name, variable, count(*) AS changed
    FROM audit.changes
    WHERE operation <> 'delete'
    GROUP BY step, table_name, variable
) USING (step, table_name, variable)
WHERE role = 'impute';

-- The cause of each change of canceis_correct.
CREATE TABLE audit.corrections (
    step VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    variable VARCHAR NOT NULL,
    kind VARCHAR NOT NULL
);

-- The cells that canceis_outliers found unusual. `low` and `high` bound the usual values for that record.
CREATE TABLE audit.outliers (
    step VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    variable VARCHAR NOT NULL,
    value DOUBLE NOT NULL,
    score DOUBLE,
    low DOUBLE,
    high DOUBLE
);

-- With blame: each reported cell that could mend a failed rule, its chance of being the one at fault, and whether the
-- step took it to be.
CREATE TABLE audit.blame (
    step VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    variable VARCHAR NOT NULL,
    probability DOUBLE NOT NULL,
    blamed BOOLEAN NOT NULL
);

-- The reported cells whose probability of being wrong is 0.1 or more.
CREATE TABLE audit.suspects (
    step VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    member VARCHAR,
    variable VARCHAR NOT NULL,
    value VARCHAR NOT NULL,
    probability DOUBLE NOT NULL
);

-- The error of an estimate against the figure that full response would have given, and an interval for that figure.
ALTER TABLE audit.uncertainty ADD COLUMN rmse DOUBLE;
ALTER TABLE audit.uncertainty ADD COLUMN low DOUBLE;
ALTER TABLE audit.uncertainty ADD COLUMN high DOUBLE;

-- The scores of canceis_trial. They outlast their step, so that its next set-up can be compared with them: `parameters`
-- and `started_at` are that step's as it was tried.
CREATE TABLE audit.trials (
    name VARCHAR NOT NULL,
    step VARCHAR NOT NULL,
    variable VARCHAR NOT NULL,
    n BIGINT NOT NULL,
    agreement DOUBLE,
    kappa DOUBLE,
    mae DOUBLE,
    bias DOUBLE,
    crps DOUBLE,
    unresolved BIGINT NOT NULL,
    parameters JSON,
    started_at TIMESTAMP
);

-- What a table was loaded from, if it is a record of a CSPro file. An export reads the file again if it is unchanged.
CREATE TABLE spec.cspro_files (
    table_name VARCHAR NOT NULL,
    record VARCHAR NOT NULL,
    files VARCHAR[] NOT NULL,
    fingerprint VARCHAR NOT NULL,
    -- As it was given, and as an export is to write.
    encoding VARCHAR,
    style STRUCT(encoding VARCHAR, marked BOOLEAN, line_end VARCHAR) NOT NULL,
    -- All the records that have lines in the files.
    records VARCHAR[] NOT NULL,
    dictionary VARCHAR NOT NULL
);

-- Format 1 kept a password that had a quote or a space in it.
UPDATE spec.tables
SET source = regexp_replace(regexp_replace(source, '(?is)(password=).*', '\1***'), '(?s)(://[^:/]*:).*@', '\1***@')
WHERE regexp_matches(source, '^postgres(ql)?://');
