-- Each recipient's candidates: the donors of its stratum that sit closest to it, from seat `low` up to `high`.
CREATE OR REPLACE TEMP TABLE _windows AS
WITH pools AS (
    SELECT stratum, min(seat) AS pool_start, count(*) AS pool_size, least(count(*), {search}) AS width
    FROM _queue
    WHERE is_donor = 1
    GROUP BY stratum
),
windows AS (
    SELECT id, width, greatest(pool_start, least(seat - width // 2, pool_start + pool_size - width)) AS low
    FROM _queue
    JOIN pools USING (stratum)
    WHERE is_donor = 0 AND pool_size >= {min_donors}
)
SELECT id, low, low + width AS high, low // {batch} AS batch,
    row_number() OVER (PARTITION BY low // {batch} ORDER BY u.size, low, id) - 1 AS turn,
    md5_number_lower(concat($salt, {unit}, chr(31), {member})) AS seed
FROM windows
JOIN _units AS u USING (id)
