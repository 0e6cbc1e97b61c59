-- Household EM, after Sands, "Simplified census edit and imputation based on statistical principles". Households that
-- are complete and pass (donors) are counted in a table; the others (donees) are its margins, and are drawn from its fit.
-- Reads _units, _members and _waiting, the donees. Makes _actions, through the kernels, and audit.em_*. A kernel gets
-- a lot of households at a time. {areas} are the level's columns of group_by, and {area} is them as text.

-- name: reported_values
-- For each variable without codes: the values that a blank may take.
SELECT DISTINCT {value} AS value FROM {rows} AS r WHERE {value} IS NOT NULL;

-- name: seeds
-- A kernel then blanks, in each donee, the fewest reported cells that let it pass the edits, and lists them in _blanked.
CREATE OR REPLACE TEMP TABLE _seeds AS
SELECT id, md5_number_lower(concat($salt, {unit})) AS seed FROM _waiting JOIN _units AS u USING (id);

-- name: lot
CREATE OR REPLACE TEMP TABLE _lot_units AS FROM _units JOIN _lot USING (id) WHERE id BETWEEN {first} AND {last};

-- name: take_blamed
-- With blame, it starts from the cells that are most likely wrong, unless the edits' own `blank` rows name some.
INSERT INTO _blanks SELECT id, position, variable FROM _blanked;
DROP TABLE _blanked

-- name: audit_blanked
INSERT INTO audit.em_blanked
SELECT $step, {unit}, position, CAST($variables AS VARCHAR[])[variable + 1] FROM _blanked JOIN _units AS u USING (id);

-- name: vectors
-- A kernel codes each household in _encoded. Its vector has a code or band for each cell, 0 where it is missing; its
-- mask has ones over the other cells.
{store}
SELECT id, u.size, is_donor, prefix, prefix_mask,
    CAST(vector AS BIT) AS vector, CASE WHEN NOT is_donor THEN CAST(mask AS BIT) END AS mask, {areas}
FROM _encoded
JOIN _units AS u USING (id);

-- name: strata
-- From here on, once for each level, from the smallest area to the whole file. A stratum is an area and household size
-- with a donee waiting. Whole strata make a lot.
CREATE OR REPLACE TEMP TABLE _all_strata AS
SELECT *, (sum(households) OVER (ORDER BY size, {areas}) - households) // {per_lot} AS lot
FROM (
    SELECT count(*) AS households, size, {areas}
    FROM _vectors AS u
    SEMI JOIN (SELECT DISTINCT size, {areas} FROM _vectors SEMI JOIN _waiting USING (id)) AS s ON {same_stratum}
    GROUP BY ALL
);

SELECT DISTINCT lot FROM _all_strata ORDER BY lot

-- name: table
-- For each lot. A stratum's cells are the donors' different vectors, and its margins the donees'.
CREATE OR REPLACE TEMP TABLE _strata AS
SELECT CAST(row_number() OVER (ORDER BY size, {areas}) - 1 AS INTEGER) AS stratum, * FROM _all_strata WHERE lot = {lot};

CREATE OR REPLACE TEMP TABLE _table_cells AS
SELECT row_number() OVER (ORDER BY stratum, min(id)) - 1 AS cell, stratum, prefix, vector, list_sort(list(id)) AS ids
FROM _vectors AS u
JOIN _strata AS s ON {same_stratum}
WHERE is_donor AND {donors}
GROUP BY stratum, prefix, vector;

CREATE OR REPLACE TEMP TABLE _margins AS
SELECT row_number() OVER (ORDER BY stratum, min(id)) - 1 AS margin, stratum, prefix, prefix_mask, vector, mask,
    list_sort(list(id)) AS ids
FROM (FROM _vectors SEMI JOIN _waiting USING (id)) AS u
JOIN _strata AS s ON {same_stratum}
GROUP BY stratum, prefix, prefix_mask, vector, mask;

-- name: links
-- The cells that each margin matches: under the margin's mask, its pattern of missing cells, the vectors are the same.
-- The patterns are rows, not text, because large households have thousands of them.
-- They are tried first on the vector's prefix, an integer, which rules out nearly all cheaply.
WITH near AS MATERIALIZED (
    SELECT margin, cell
    FROM (
        SELECT cell, stratum, prefix & prefix_mask AS prefix
        FROM _table_cells
        JOIN (SELECT DISTINCT stratum, prefix_mask FROM _margins) USING (stratum)
    )
    JOIN _margins USING (stratum, prefix)
)
SELECT margin, cell
FROM near
JOIN _margins AS m USING (margin)
JOIN _table_cells AS c USING (cell)
WHERE CASE WHEN m.stratum = c.stratum THEN (c.vector & m.mask) = m.vector END
ORDER BY margin, cell;

-- name: audit_fits
-- A kernel shares each margin's count among its cells, in proportion to their counts, until these settle: _fits.
-- Another draws one of each donee's cells by its fitted count, and exact values that pass the edits, into _actions.
INSERT INTO audit.em_fits
SELECT $step, $level, {area}, size, donors, donees, iterations, converged
FROM _fits
JOIN _strata AS s USING (stratum)
WHERE donees > 0;

-- name: audit_cells
-- With `detail` only. _listed has the fitted cells.
INSERT INTO audit.em_cells
SELECT $step, $level, {area}, size, vector, sum(observed), sum(fitted), $synthetic
FROM (SELECT stratum, observed, fitted, {cell} AS vector FROM _listed)
JOIN _strata AS s USING (stratum)
GROUP BY ALL;

-- name: sample_donors
-- Synthetic donors are learned from about so many {rows}, evenly spread.
WITH donors AS (SELECT id, size FROM _vectors WHERE is_donor)
SELECT id FROM donors
QUALIFY (row_number() OVER (ORDER BY id) - 1) % (SELECT 1 + sum(greatest(size, 1)) // {rows} FROM donors) = 0
ORDER BY id

-- name: summary
-- Donees that still waited after the last level, _synthetic, have by now drawn from completions made up for each.
SELECT count(*) FILTER (NOT converged) AS unconverged, count(*) AS fits,
    (SELECT count(*) FROM audit.em_blanked WHERE step = $step) AS blanked,
    (SELECT count(*) FROM _actions WHERE action.chosen AND id IN (SELECT id FROM _synthetic)) AS synthetic
FROM audit.em_fits
WHERE step = $step;
