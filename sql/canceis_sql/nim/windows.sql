-- A donor's seat is its place among all donors in line; a recipient's is that of the next donor.
-- A recipient's candidates are the donors of its stratum that sit closest to it, from seat `low` up to `high`.
CREATE OR REPLACE TEMP TABLE _windows AS
WITH pools AS (
    SELECT stratum, count(*) FILTER (is_donor) AS pool_size, least(pool_size, {search}) AS width,
        CAST(sum(pool_size) OVER (ORDER BY stratum) AS BIGINT) - pool_size AS pool_start
    FROM _line
    GROUP BY stratum
),
recipients AS (
    SELECT *, rowid - {first} AS line, line + 1 - row_number() OVER (ORDER BY line) AS seat FROM _line WHERE NOT is_donor
)
SELECT line, seat, greatest(pool_start, least(seat - width // 2, pool_start + pool_size - width)) AS low,
    low + width AS high, CASE WHEN pool_size >= {min_donors} THEN line // {batch} END AS batch,
    concat({unit}, chr(31), {member}) AS key
FROM recipients AS u
JOIN pools USING (stratum)
