-- Log-linear smoothing, after Thibaudeau and Winkler, "Smoothing imputations for categorical data in the linear
-- regression paradigm". SQL counts the records; the model is fitted to the counts, and drawn from, in Python.
-- Reads _units, _failures and _waiting. Makes audit.loglinear_cells and, through the draw, _actions.
-- {columns} are the given and imputed variables and any others that their edits name, {weight} the survey weight or 1,
-- and {design} its strata and cluster.

-- name: bad_design
-- The step is refused if there are any. The bound leaves room for the sums of the weights' squares.
SELECT count(*) FROM _units WHERE NOT coalesce({weight} BETWEEN 0 AND 1e100, false) OR {lacks_design};

-- name: count
-- The records of each cluster by their values, NULL where missing. One that fails an edit, or was imputed before, is
-- not observed, but still counts toward the size of its stratum.
SELECT dense_rank() OVER (ORDER BY {strata}) - 1 AS stratum, dense_rank() OVER (ORDER BY {clusters}) - 1 AS cluster, *
FROM (
    SELECT id NOT IN (SELECT id FROM _failures WHERE NOT soft UNION ALL {imputed}) AS observed, {columns},
        count(*) AS records, fsum({weight}) AS weight, fsum({weight} * {weight}) AS squares, {design}
    FROM _units AS u
    GROUP BY ALL
)
ORDER BY ALL;

-- name: audit_cells
-- Complete records fill the table's cells, and partly classified ones its margins. The fit comes back as _listed.
INSERT INTO audit.loglinear_cells SELECT $step, {cell}, observed, probability, se, log_odds FROM _listed;

-- name: luck
-- With this number from 0 to 1, a record draws among the cells that agree with what it reported and pass the edits.
CREATE OR REPLACE TEMP TABLE _slots AS
SELECT u.*, row_number() OVER () - 1 AS slot,
    (md5_number_lower(concat($salt, {unit}, chr(31), {member})) >> 11) / 9007199254740992 AS luck
FROM _waiting
JOIN _units AS u USING (id);
