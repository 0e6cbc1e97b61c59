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
