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
