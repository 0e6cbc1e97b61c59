-- The audit's tables as format 1 has them, and the views that unpack them. schema.sql has what later formats add.
-- Keys and values are text. A table with a column `step` loses that step's rows when it is undone.

-- name: create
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
