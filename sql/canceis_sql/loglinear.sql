-- name: audit_cells
INSERT INTO audit.loglinear_cells SELECT $step, {cell}, observed, probability, se, log_odds FROM _listed

-- name: slots
CREATE OR REPLACE TEMP TABLE _slots AS
SELECT u.*, row_number() OVER () - 1 AS slot,
    (md5_number_lower(concat($salt, {unit}, chr(31), {member})) >> 11) / 9007199254740992 AS luck
FROM _waiting
JOIN _units AS u USING (id)

-- name: bad_design
-- The bound leaves room for the sums of the weights' squares.
SELECT count(*) FROM _units WHERE NOT coalesce({weight} BETWEEN 0 AND 1e100, false) OR {lacking}

-- name: count
-- The records of each cluster by their values, NULL where missing. One that fails an edit, or was imputed before, is
-- not observed, but still counts toward the size of its stratum.
SELECT dense_rank() OVER (ORDER BY {strata}) - 1 AS stratum, dense_rank() OVER (ORDER BY {clusters}) - 1 AS cluster, *
FROM (
    SELECT id NOT IN (SELECT id FROM _failures WHERE NOT soft UNION ALL {imputed}) AS observed, {columns},
        count(*) AS records, fsum({weight}) AS weight, fsum({weight} * {weight}) AS squares, {design}
    FROM _units
    GROUP BY ALL
)
ORDER BY ALL

-- name: contexts
-- Enough of the combinations of the given variables and the edits' others, and always the same ones.
FROM (SELECT DISTINCT {columns} FROM _units WHERE {known}) AS contexts ORDER BY hash(contexts) LIMIT {most}
