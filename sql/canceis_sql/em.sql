-- name: summary
SELECT count(*) FILTER (NOT converged) AS unconverged, count(*) AS fits,
    (SELECT count(*) FROM audit.em_blanked WHERE step = $step) AS blanked,
    (SELECT count(*) FROM _actions WHERE action.chosen AND id IN (SELECT id FROM _synthetic)) AS synthetic
FROM audit.em_fits
WHERE step = $step

-- name: donees
SELECT id - 1 AS slot, md5_number_lower(concat($salt, {unit})) AS seed
FROM _waiting
JOIN _units AS u USING (id)
ORDER BY u.size, id

-- name: values
SELECT DISTINCT {value} AS value FROM {rows} AS r WHERE {value} IS NOT NULL

-- name: audit_blanked
INSERT INTO audit.em_blanked
SELECT $step, {unit}, position, CAST($variables AS VARCHAR[])[variable + 1] FROM _blanked JOIN _units AS u USING (id)

-- name: vectors
-- A household's vector has a code for each cell, 0 where it is missing; its mask has ones over the other cells.
CREATE OR REPLACE TEMP TABLE _vectors AS
SELECT id, u.size, is_donor, prefix, prefix_mask,
    CAST(vector AS BIT) AS vector, CASE WHEN NOT is_donor THEN CAST(mask AS BIT) END AS mask, {groups}
FROM _encoded
JOIN _units AS u USING (id)

-- name: table
-- The sparse table of each area and size that has a donee waiting: its cells, and its margins.
CREATE OR REPLACE TEMP TABLE _strata AS
SELECT CAST(row_number() OVER (ORDER BY size, {groups}) - 1 AS INTEGER) AS stratum, *
FROM (SELECT DISTINCT size, {groups} FROM _vectors SEMI JOIN _waiting USING (id));

CREATE OR REPLACE TEMP TABLE _table_cells AS
SELECT row_number() OVER (ORDER BY stratum, min(id)) - 1 AS cell, stratum, prefix, vector,
    list_sort(list(id - 1)) AS slots
FROM _vectors AS u
JOIN _strata AS s ON {alike}
WHERE is_donor
GROUP BY stratum, prefix, vector;

CREATE OR REPLACE TEMP TABLE _margins AS
SELECT row_number() OVER (ORDER BY stratum, min(id)) - 1 AS margin, stratum, prefix, prefix_mask, vector, mask,
    list(id - 1) AS slots
FROM (FROM _vectors SEMI JOIN _waiting USING (id)) AS u
JOIN _strata AS s ON {alike}
GROUP BY stratum, prefix, prefix_mask, vector, mask

-- name: links
-- Each pattern of missing cells is a predicate: under its mask, a donor's vector must be the donee's.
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
ORDER BY margin, cell

-- name: audit_fits
INSERT INTO audit.em_fits
SELECT $step, {level}, {group}, {size}, donors, donees, iterations, converged
FROM _fits
JOIN _strata AS s USING (stratum)
WHERE donees > 0

-- name: audit_cells
INSERT INTO audit.em_cells
SELECT $step, {level}, {group}, {size}, vector, sum(observed), sum(fitted), {synthetic}
FROM (SELECT stratum, observed, fitted, {cell} AS vector FROM _listed)
JOIN _strata AS s USING (stratum)
GROUP BY ALL
