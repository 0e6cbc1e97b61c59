CREATE OR REPLACE TEMP TABLE _waiting AS
SELECT id, {size} AS size, {size} AS donor_size
FROM _units
SEMI JOIN (FROM _excluded WHERE failed AND reason IS NULL) USING (id);

CREATE OR REPLACE TEMP TABLE _actions (id BIGINT, level INTEGER, number BIGINT, action {action})
