-- Lines up donors and recipients, stratum by stratum (an imputation group and a size of donor), in the step's order.
-- A donor's seat is its place in the line of all donors; a recipient's is that of the next donor.
CREATE OR REPLACE TEMP TABLE _queue AS
WITH recipients AS (
    SELECT id, {wanted_size} AS donor_size, {groups} FROM _waiting AS w JOIN _units USING (id)
),
donors AS (
    SELECT id, {donor_size} AS donor_size, {groups} FROM _units ANTI JOIN _excluded USING (id)
),
strata AS (
    SELECT row_number() OVER (ORDER BY donor_size, {groups}) AS stratum, *
    FROM (SELECT DISTINCT * EXCLUDE (id) FROM recipients WHERE donor_size IS NOT NULL)
),
line AS (
    SELECT id, stratum, 0 AS is_donor FROM recipients AS u JOIN strata AS s ON {alike}
    UNION ALL
    SELECT id, stratum, 1 FROM donors AS u JOIN strata AS s ON {alike}
)
SELECT id, stratum, is_donor,
    CAST(sum(is_donor) OVER (ORDER BY stratum, id ROWS UNBOUNDED PRECEDING) AS BIGINT) - is_donor AS seat
FROM line
