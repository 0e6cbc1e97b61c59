-- Correction of amounts whose error has a recognisable cause: another unit, a typing slip, a sign, or rounding.
-- Reads _units, _failures and _nonresponse. Makes _rescaled, _queued and _corrected.
-- Writes audit.corrections and audit.outcomes.

-- name: next_records
-- All records are read, a batch at a time, for the level of each block of amounts.
(SELECT *, row_number() OVER (ORDER BY id) - 1 AS slot FROM _units WHERE id > {start} AND id <= {start} + {count} AND size <= {largest})

-- name: groups
-- Each record's group, in order of id. Blocks of amounts are judged within it, and _rescaled gets those that are in
-- another unit, with the multiplier that mends them, or that need a remark.
SELECT dense_rank() OVER (ORDER BY {groups}) AS number FROM _units ORDER BY id

-- name: units
-- A sum with a blank fails no rule, but its other cells may still be too much for its total.
SELECT id, size
FROM _units
WHERE size <= {largest} AND id IN (
    SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse UNION ALL SELECT id FROM _rescaled WHERE multiplier <> 1
)

-- name: prepare
CREATE OR REPLACE TEMP TABLE _corrected (id BIGINT, result {result})

-- name: batch_multipliers
SELECT slot, block, multiplier FROM _rescaled JOIN _queued USING (id) WHERE batch = {batch}

-- name: collect
-- For each batch. The kernel's result is the `cells` that it changed, the `kinds` of their errors, and what `faults` are left.
INSERT INTO _corrected FROM {results} WHERE result.faults <> 1 OR len(result.cells) > 0

-- name: changes
-- The kind goes along as the number of the action.
SELECT id, kind AS number, true AS chosen, variable, position, NULL AS donor, NULL AS donor_position, {value} AS value
FROM (SELECT id, unnest(result.kinds) AS kind, unnest(result.cells, recursive := true) FROM _corrected) AS cell

-- name: audit_kinds
INSERT INTO audit.corrections
SELECT $step, table_name, unit, member, variable, CAST($kinds AS VARCHAR[])[number + 1] FROM _cells

-- name: audit_units
-- What is in doubt is left `failed` for a later step, with the reason.
INSERT INTO audit.outcomes BY NAME
WITH remarks AS (SELECT id, min(remark) AS remark FROM _rescaled WHERE remark > 0 GROUP BY id)
SELECT $step AS step, {unit} AS unit, size,
    CASE WHEN result.faults = 0 AND len(result.cells) > 0 THEN 'imputed'
        WHEN id IN (SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse) THEN 'failed'
        ELSE 'passed' END AS status,
    nullif(concat_ws('; ',
        CASE result.faults
            WHEN 2 THEN 'no one slip explains its sum'
            WHEN 3 THEN 'several repairs of its sum are about as likely'
            WHEN 4 THEN 'its repair would break another rule or a range' END,
        CASE remark
            WHEN 1 THEN 'too few records have such amounts to judge their unit'
            WHEN 2 THEN $ratio_to || ' is zero, negative or missing, so its unit was judged by its amounts alone'
            WHEN 3 THEN 'its amounts may be in another unit, but are not clearly so'
            WHEN 4 THEN 'its group has under ten such records, so its unit was judged against all' END
    ), '') AS reason
FROM _units AS u
LEFT JOIN _corrected USING (id)
LEFT JOIN remarks USING (id)
