-- name: found
SELECT id, 1 AS number, true AS chosen, variable, position, NULL AS donor, NULL AS donor_position, {value} AS value
FROM (SELECT id, unnest(result.cells, recursive := true) FROM _deduced) AS cell

-- name: audit_units
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, {unit} AS unit, {size} AS size,
    CASE WHEN result.passes THEN 'imputed'
        WHEN size > {largest} OR id IN (SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse) THEN 'failed'
        ELSE 'passed' END AS status
FROM _units AS u
LEFT JOIN _deduced USING (id)

-- name: waiting
CREATE OR REPLACE TEMP TABLE _waiting AS
SELECT id, (row_number() OVER by_size - 1) // {batch} AS batch, (row_number() OVER by_size - 1) % {batch} AS slot
FROM _units
WHERE id IN (SELECT id FROM _nonresponse UNION ALL SELECT id FROM _blanks) AND size <= {largest} AND {has_rows}
WINDOW by_size AS (ORDER BY size, id)

-- name: run
INSERT INTO _deduced FROM {results}
