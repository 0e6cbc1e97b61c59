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
