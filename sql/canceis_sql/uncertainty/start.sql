-- Running sums, for each area and for the whole file (area NULL). d is a replicate's expectation less the estimate.
CREATE OR REPLACE TEMP TABLE _sums (
    variable INTEGER, area VARCHAR, domain VARCHAR, value VARCHAR, estimate DOUBLE,
    d1 DOUBLE DEFAULT 0, d2 DOUBLE DEFAULT 0, d3 DOUBLE DEFAULT 0, d4 DOUBLE DEFAULT 0, v1 DOUBLE DEFAULT 0, v2 DOUBLE DEFAULT 0
);

CREATE OR REPLACE TEMP TABLE _estimates AS {estimates};

INSERT INTO _sums BY NAME
SELECT variable, area, domain, value, e AS estimate FROM (WITH _replicate AS (FROM _estimates) {by_area})
