-- Position 0 holds the record's own cells.
CREATE OR REPLACE TEMP TABLE _nonresponse (id BIGINT, position INTEGER, variable INTEGER, reason VARCHAR)
