-- Prorating: scales the parts of each failed sum to its total.
-- Reads _units, _failures, _nonresponse and audit.changes. Makes _queued, _blanks and _prorated. Writes audit.outcomes.

-- name: units
SELECT id, size
FROM _units
WHERE id IN (SELECT id FROM _failures) AND size <= {largest}

-- name: prepare
CREATE OR REPLACE TEMP TABLE _prorated (id BIGINT, result {result})

-- name: find_imputed
-- The {cells} that an earlier step imputed give way before any reported one.
CREATE OR REPLACE TEMP TABLE _blanks AS FROM ({cells}) WHERE variable IS NOT NULL

-- name: imputed_cells
-- Once for the units' own cells, and once for their members'. Here a reported amount that was only scaled stays reported.
SELECT cell.id, cell.position, list_position([{variables}], [c.table_name, c.variable]) - 1 AS variable
FROM (SELECT u.id, {position} AS position, {unit} AS unit, {member} AS member FROM {rows} WHERE u.id IN (SELECT id FROM _queued)) AS cell
JOIN audit.changes AS c ON c.unit = cell.unit AND c.member IS NOT DISTINCT FROM cell.member
WHERE c.reason NOT IN ({as_reported}, 'prorated')

-- name: collect
-- For each batch. The kernel's result is an `outcome`, and the `cells` that it changed.
INSERT INTO _prorated FROM {results}

-- name: changes
SELECT id, 1 AS number, true AS chosen, variable, position, NULL AS donor, NULL AS donor_position, {value} AS value
FROM (SELECT id, unnest(result.cells, recursive := true) FROM _prorated) AS cell

-- name: audit_units
-- A record that has a blank, or fails a rule that is no sum, is left `failed` for a later step.
INSERT INTO audit.outcomes BY NAME
WITH reasons AS (
    SELECT id, size, {unit} AS unit, result.outcome AS outcome,
        CASE WHEN outcome = 3 THEN 'no scaling of its parts gives a total: those that may change are zero, or reach their bounds. Impute it with the NIM'
            WHEN outcome = 4 THEN 'scaling its parts would break another rule. Impute it with the NIM'
            WHEN size > {largest} AND id IN (SELECT id FROM _failures WHERE list_contains($sums, rule)) THEN 'it has more members than these edits allow'
        END AS reason
    FROM _units AS u
    LEFT JOIN _prorated USING (id)
)
SELECT $step AS step, unit, size, reason,
    CASE WHEN outcome = 1 THEN 'imputed'
        WHEN reason IS NOT NULL THEN 'unresolved'
        WHEN id IN (SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse) THEN 'failed'
        ELSE 'passed' END AS status
FROM reasons
