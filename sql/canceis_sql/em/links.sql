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
