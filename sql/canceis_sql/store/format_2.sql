-- What format 2 adds to format 1. It is the migration, and the last part of creating a new store.

-- The wording of a question, as a file gave it.
CREATE TABLE spec.variable_labels (table_name VARCHAR NOT NULL, variable VARCHAR NOT NULL, label VARCHAR NOT NULL);
