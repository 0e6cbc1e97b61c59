-- Deduction: fills a cell when the hard edits leave it one possible value.
-- Reads _units, _failures, _nonresponse and _blanks. Makes _queued, _deduced and audit.outcomes.

-- name: units
-- The units with a cell to fill, if they have a row to fill it in and at most the {largest} size that the edits allow.
SELECT id, size
FROM _units
WHERE id IN (SELECT id FROM _nonresponse UNION ALL SELECT id FROM _blanks) AND size <= {largest} AND {has_rows}

-- name: prepare
CREATE OR REPLACE TEMP TABLE _deduced (id BIGINT, result {result});

-- name: collect
-- For each batch. The kernel's result is the `cells` that it settled, and whether the unit then `passes`.
INSERT INTO _deduced FROM {results};

-- name: changes
-- As the store takes them, with the {value} as text.
SELECT id, 1 AS number, true AS chosen, variable, position, NULL AS donor, NULL AS donor_position, {value} AS value
FROM (SELECT id, unnest(result.cells, recursive := true) FROM _deduced) AS cell;

-- name: audit_units
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, {unit} AS unit, size,
    CASE WHEN result.passes THEN 'imputed'
        WHEN size > {largest} OR id IN (SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse) THEN 'failed'
        ELSE 'passed' END AS status
FROM _units AS u
LEFT JOIN _deduced USING (id);
