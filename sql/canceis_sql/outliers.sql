-- Unusual values and ratios, after Hidiroglou and Berthelot, "Statistical editing and imputation for periodic business
-- surveys". Reads _units, in which each member is a record if the variables are the members'.
-- Makes _remarks, and for one variable at a time _amounts, _effects and _fences. Writes audit.outliers and audit.outcomes.

-- name: start
CREATE OR REPLACE TEMP TABLE _remarks (id BIGINT, listed BOOLEAN, remark VARCHAR)

-- name: amounts
-- A zero says that there is none of the thing, and is not judged. Negative values are a class apart, judged by their size.
CREATE OR REPLACE TEMP TABLE _amounts AS
SELECT id, value, base, CASE WHEN base > 0 THEN abs(value) / base END AS ratio, struct_pack(negative := value < 0, {groups}) AS class
FROM (SELECT *, {value} AS value, {base} AS base FROM _units WHERE {asked} IS NOT false)
WHERE value <> 0

-- name: effects
-- An effect is 0 at the median. That of a ratio makes half and double equally far, and grows with the record's size.
CREATE OR REPLACE TEMP TABLE _effects AS
WITH centres AS (
    SELECT class, row_number() OVER () AS number, median(ratio) AS centre
    FROM _amounts
    WHERE ratio IS NOT NULL
    GROUP BY class
    HAVING count(*) >= {fewest}
)
SELECT id, number, value, base, centre * base AS expected, pow(greatest(abs(value), base), {exponent}) AS importance,
    importance * if({of_ratios} AND ratio < centre, 1 - centre / ratio, ratio / centre - 1) AS effect
FROM _amounts
JOIN centres USING (class)
WHERE ratio IS NOT NULL

-- name: quantile
-- Of the n sorted effects, at place (n + 1) p.
(sorted[CAST(floor((n + 1) * {p}) AS BIGINT)] * (1 - (n + 1) * {p} % 1) + sorted[CAST(ceil((n + 1) * {p}) AS BIGINT)] * ((n + 1) * {p} % 1))

-- name: fences
-- Each class's least and greatest usual effect. With a {limit}, they are so many quartile distances from the median.
-- No one limit suits both narrow and skewed amounts, so without one the distances are counted in logarithms: 6 above,
-- and 9 below, where a normal amount comes near zero. A small class gets more room, since its quartiles are unsure.
-- The deciles, which a normal curve has 1.9 times as far out, speak where values heap on the median.
CREATE OR REPLACE TEMP TABLE _fences AS
WITH classes AS (
    SELECT number, count(*) AS n, list_sort(list(effect)) AS sorted, median(importance) AS importance FROM _effects GROUP BY number
),
quantiles AS (
    SELECT number, n, importance, {q1} AS q1, {q2} AS middle, {q3} AS q3, sorted[n // 10 + 1] AS d1, sorted[n - n // 10] AS d9
    FROM classes
),
distances AS (
    SELECT number, middle, 1 + 10 / n AS room, {least} * if({of_ratios}, abs(middle), 1) AS least_distance,
        if(middle - q1 > 1e-9, greatest(middle - q1, least_distance), {least} * importance) AS below,
        if(q3 - middle > 1e-9, greatest(q3 - middle, least_distance), {least} * importance) AS above,
        greatest(if({of_ratios}, 1 - q1, 1 / (1 + q1)), pow(greatest(if({of_ratios}, 1 - d1, 1 / (1 + d1)), 1), 1 / 1.9)) AS down,
        greatest(1 + q3, pow(greatest(1 + d9, 1), 1 / 1.9)) AS up,
        -- Where a quarter of the values on one side tie, the rest are usual up to ten times the median, or a tenth of it.
        greatest(pow(greatest(down, 1 + {least}), 9 * room), if(middle - q1 > 1e-9, 1, 10)) AS times_below,
        greatest(pow(greatest(up, 1 + {least}), 6 * room), if(q3 - middle > 1e-9, 1, 10)) AS times_above
    FROM quantiles
)
SELECT number, middle, below, above,
    coalesce(middle - {limit} * below, if({of_ratios}, 1 - times_below, 1 / times_below - 1)) AS lowest,
    coalesce(middle + {limit} * above, times_above - 1) AS highest
FROM distances

-- name: amount_at
-- The size of value that has this {effect}. An exponent leaves no formula for it, so its logarithm is found by halving.
expected * CASE
    WHEN NOT {of_ratios} THEN greatest(1 + {effect}, 0)
    WHEN {exponent} = 0 THEN if({effect} < 0, 1 / (1 - {effect}), 1 + {effect})
    ELSE exp(list_reduce(
        list_transform(range(56), lambda turn: if(turn = 0, 0, 128 * pow(0.5, turn))),
        lambda z, stride: z + stride * sign({effect} - sign(z) * (exp(abs(z)) - 1) * pow(greatest(expected * exp(z), base), {exponent}))
    ))
END

-- name: list
-- A value on its bound is usual, whichever way the arithmetic rounds.
CREATE OR REPLACE TEMP TABLE _listed AS
SELECT id, value, sign(value) * (effect - middle) / if(effect < middle, below, above) AS score, {low} AS low, {high} AS high
FROM _effects
JOIN _fences USING (number)
WHERE effect < lowest - 1e-12 * abs(lowest) OR effect > highest + 1e-12 * abs(highest);

INSERT INTO audit.outliers
SELECT {step}, {table_name}, {unit}, {member}, {variable}, l.value, score, if(l.value > 0, low, -high), if(l.value > 0, high, -low)
FROM _listed AS l
JOIN _units AS u USING (id)

-- name: remark
INSERT INTO _remarks
SELECT id, true, $label || ' is an outlier' FROM _listed
UNION ALL
SELECT id, false, $label || ' was not judged, since ' || CASE
    WHEN ratio IS NULL THEN $ratio_to || ' is zero, negative or missing'
    ELSE 'its group has under ' || {fewest} || if(value < 0, ' negative', ' positive') || ' values' END
FROM _amounts
ANTI JOIN _effects USING (id)

-- name: count
SELECT (SELECT count(*) FROM _amounts) AS amounts, (SELECT count(*) FROM _effects) AS judged

-- name: audit_units
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, {unit} AS unit, {member} AS member, size, if(listed, 'failed', 'passed') AS status, reason
FROM _units AS u
LEFT JOIN (SELECT id, bool_or(listed) AS listed, string_agg(remark, '; ' ORDER BY remark) AS reason FROM _remarks GROUP BY id) USING (id)

-- name: blank
CREATE OR REPLACE TEMP VIEW _changes AS
SELECT table_name, unit, member, variable, CAST(NULL AS VARCHAR) AS new_value, 'outlier' AS reason,
    CAST(NULL AS VARCHAR) AS donor, CAST(NULL AS VARCHAR) AS donor_member
FROM audit.outliers
WHERE step = {step}
