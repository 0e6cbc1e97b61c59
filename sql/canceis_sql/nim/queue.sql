-- Lines up donors and recipients, stratum by stratum (an imputation group and a size of donor), in the step's order.
CREATE OR REPLACE TEMP TABLE _strata AS
SELECT CAST(row_number() OVER (ORDER BY {groups} donor_size) AS INTEGER) AS stratum, *
FROM (SELECT DISTINCT {groups} {wanted_size} AS donor_size FROM _waiting AS w JOIN _units USING (id))
WHERE donor_size IS NOT NULL;

CREATE OR REPLACE TEMP TABLE _line AS
SELECT id, stratum, is_donor, size, {columns}
FROM (
    SELECT u.*, {wanted_size} AS donor_size, false AS is_donor FROM _waiting AS w JOIN _units AS u USING (id)
    UNION ALL
    SELECT *, {donor_size}, true FROM _units ANTI JOIN _excluded USING (id)
) AS u
JOIN _strata AS s ON {alike}
ORDER BY stratum, id;

-- A sorted table's rowid numbers it at a third of the cost of a window.
SELECT coalesce(min(rowid), 0) AS first, count(*) AS length FROM _line
