-- Each pattern of missing cells is a predicate: under its mask, a donor's vector must be the donee's.
-- The patterns are rows, not text, because large households have thousands of them.
SELECT margin, cell
FROM (
    SELECT cell, stratum, vector & mask AS vector
    FROM _table_cells
    JOIN (SELECT DISTINCT stratum, mask FROM _margins) USING (stratum)
)
JOIN _margins USING (stratum, vector)
ORDER BY margin, cell
