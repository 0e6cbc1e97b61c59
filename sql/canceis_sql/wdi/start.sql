-- rowid, because numbering the rows would put their staging on one thread.
CREATE OR REPLACE TEMP VIEW _dwellings AS SELECT rowid AS id, * FROM _dwelling_rows;
CREATE OR REPLACE TEMP TABLE _waiting AS FROM _dwellings WHERE status > 1;
CREATE OR REPLACE TEMP TABLE _matches (id BIGINT, donor BIGINT, level INTEGER, matched_keys INTEGER)
