-- How much a figure (variable, domain, value) moves when the imputation is rerun: the mean of its variances `within`
-- replicates, plus the variance of its expectations `across` them. `noise` is the Monte Carlo variance of that sum.
-- Reads each replicate as _replicate: e and v by area, from replay.sql, which explains the slots. Writes audit.uncertainty.

-- name: sample
-- Only where a share of the areas is to be replicated.
CREATE OR REPLACE TEMP TABLE _sampled AS
SELECT area, count(*) OVER () AS areas
FROM (SELECT {area} AS area FROM (SELECT {texts} FROM (SELECT DISTINCT {cells} FROM {rows})))
QUALIFY row_number() OVER (ORDER BY md5_number_lower(concat($salt, area))) <= round($share * count(*) OVER ())

-- name: bad_weights
SELECT count(*) FROM (SELECT {cells} FROM {rows}) WHERE c0 IS NOT NULL AND NOT coalesce(w BETWEEN 0 AND 1e30, false)

-- name: start
-- Running sums over the replicates, for each area and for the whole file (area NULL): d1 to d4 of the powers of
-- e less the estimate, and v1 and v2 of those of v. {totals} are those that stand in processing.
CREATE OR REPLACE TEMP TABLE _estimates AS {totals};

CREATE OR REPLACE TEMP TABLE _sums AS
SELECT variable, area, domain, value, fsum(e) AS estimate, 0e0 AS d1, 0e0 AS d2, 0e0 AS d3, 0e0 AS d4, 0e0 AS v1, 0e0 AS v2
FROM _estimates
GROUP BY GROUPING SETS ((variable, area, domain, value), (variable, domain, value))

-- name: differs
-- A replay with the steps' own seeds must give the estimates. This is the first variable for which it does not.
SELECT min(variable)
FROM (
    SELECT variable, fsum(e) AS gap, fsum(abs(e)) AS size
    FROM (SELECT variable, domain, value, e FROM _estimates UNION ALL SELECT variable, domain, value, -e FROM _replicate)
    GROUP BY variable, domain, value
)
WHERE abs(gap) > 1e-9 * size

-- name: main_run
-- With a sample, that replay also gives the moments by which the sample is scaled up.
CREATE OR REPLACE TEMP TABLE _main AS SELECT variable, area, domain, value, fsum(e) AS e, fsum(v) AS v FROM _replicate GROUP BY ALL

-- name: add
-- Once for each replicate. A figure that one side lacks is 0 there.
CREATE OR REPLACE TEMP TABLE _sums AS
WITH replicate AS (
    SELECT variable, area, domain, value, fsum(e) AS e, fsum(v) AS v
    FROM _replicate
    GROUP BY GROUPING SETS ((variable, area, domain, value), (variable, domain, value))
)
SELECT variable, area, domain, value, estimate,
    d1 + (e - estimate) AS d1, d2 + (e - estimate) ^ 2 AS d2, d3 + (e - estimate) ^ 3 AS d3, d4 + (e - estimate) ^ 4 AS d4,
    v1 + v AS v1, v2 + v ^ 2 AS v2
FROM (
    SELECT variable, area, domain, value, coalesce(sum(COLUMNS('^(estimate|e|v|[dv][0-9])$')), 0) AS "\0"
    FROM (FROM _sums UNION ALL BY NAME FROM replicate)
    GROUP BY variable, area, domain, value
)

-- name: by_area
CREATE OR REPLACE TEMP TABLE _areas AS
SELECT variable, area, domain, value, estimate, d1 / b AS mean_d, estimate + mean_d AS expectation, v1 / b AS within,
    CASE WHEN d2 - d1 * mean_d > 1e-11 * d2 AND d2 > 1e-22 * estimate ^ 2 THEN (d2 - d1 * mean_d) / (b - 1) ELSE 0 END AS across,
    greatest(0, v2 - v1 * within) / (b - 1) / b + CASE WHEN across = 0 THEN 0 ELSE greatest(0,
        (d4 - 4 * mean_d * d3 + 6 * mean_d ^ 2 * d2) / b - 3 * mean_d ^ 4 - across ^ 2 * (b - 3) / (b - 1)
    ) / b END AS noise
FROM _sums, (SELECT $replicates AS b)

-- name: add_up
-- Without a sample. The sum over areas is steadier than the whole file's variance, but holds only if they are independent.
CREATE OR REPLACE TEMP TABLE _figures AS
SELECT variable, domain, value, sum(COLUMNS('^(estimate|expectation|within|across|noise)$')) AS "\0"
FROM _areas
WHERE (area IS NOT NULL) = $independent
GROUP BY ALL

-- name: sample_shift
-- Whether the sampled areas' replicates lie far from the main run there, and further than chance would put them.
WITH gaps AS (
    SELECT variable, coalesce(sum(e), 0) AS main, coalesce(sum(expectation), 0) - main AS gap,
        sqrt(2 * coalesce(sum(within + across), 0)) AS spread
    FROM (FROM _areas UNION ALL BY NAME FROM _main)
    WHERE area IN (SELECT area FROM _sampled)
    GROUP BY variable, value
)
SELECT true FROM gaps GROUP BY variable HAVING sum(abs(gap)) > greatest($most * sum(abs(main)), 5 * sum(spread), 1e-6)

-- name: scale_up
-- From $taken of the $areas. The main run's expectation corrects by difference, and its variance (x) by ratio.
CREATE OR REPLACE TEMP TABLE _figures AS
WITH areas AS (
    SELECT variable, area, domain, value, area IN (SELECT area FROM _sampled) AS taken,
        coalesce(sum(COLUMNS('^(estimate|expectation|within|across|noise|e|v)$')), 0) AS "\0"
    FROM (FROM _areas UNION ALL BY NAME FROM _main)
    WHERE area IS NOT NULL
    GROUP BY ALL
),
sums AS (
    SELECT variable, domain, value, sum(estimate) AS estimate, sum(e) AS main_e, sum(v) AS main_v,
        coalesce(sum(expectation - e) FILTER (taken), 0) AS gap, coalesce(sum(v) FILTER (taken), 0) AS x,
        coalesce(sum(within) FILTER (taken), 0) AS y_within, coalesce(sum(across) FILTER (taken), 0) AS y_across,
        coalesce(sum((within + across) ^ 2) FILTER (taken), 0) AS yy, coalesce(sum(v ^ 2) FILTER (taken), 0) AS xx,
        coalesce(sum((within + across) * v) FILTER (taken), 0) AS xy, coalesce(sum(noise) FILTER (taken), 0) AS y_noise,
        bool_or(bool_or(taken)) OVER (PARTITION BY variable, domain) AS seen
    FROM areas
    GROUP BY variable, domain, value
),
scaled AS (
    SELECT *, CASE WHEN x > 0 THEN main_v / x ELSE $areas / $taken END AS factor,
        CASE WHEN x > 0 THEN (y_within + y_across) / x ELSE 0 END AS ratio,
        yy - 2 * ratio * xy + ratio ^ 2 * xx - (y_within + y_across - ratio * x) ^ 2 / $taken AS residuals
    FROM sums
)
SELECT variable, domain, value, estimate,
    CASE WHEN seen THEN main_e + gap * $areas / $taken END AS expectation,
    CASE WHEN seen THEN factor * y_within + IF(x > 0, 0, main_v) END AS within,
    CASE WHEN seen THEN factor * y_across END AS across,
    -- The residuals hold the replicates' own noise too, but for the part that no sample of areas would remove.
    factor ^ 2 * ((1 - $taken / $areas) * greatest(0, residuals) * $taken / ($taken - 1) + y_noise * $taken / $areas) AS noise
FROM scaled

-- name: audit
-- With what intervals.sql has made of the error against the truth.
INSERT INTO audit.uncertainty
SELECT $step, CAST($labels AS VARCHAR[])[r.variable + 1], r.value, r.domain, estimate,
    -- The last digits of a sum depend on how threads shared it.
    CAST(printf('%.13g', expectation) AS DOUBLE),
    CAST(printf('%.10g', COLUMNS('^(within|across|variance|se|se_error)$')) AS DOUBLE),
    concat_ws('; ', CAST($notes AS VARCHAR[])[r.variable + 1], 'no interval: ' || why,
        CASE WHEN is_short AND why IS NULL THEN 'the interval allows for unresolved records, which the estimate lacks' END),
    $step,
    (
        SELECT coalesce(sum(records), 0)
        FROM _estimates AS e
        WHERE e.variable = r.variable AND e.domain IS NOT DISTINCT FROM r.domain AND e.value IS NOT DISTINCT FROM r.value
    ) AS records,
    CAST(printf('%.8g', rmse) AS DOUBLE), estimate - CAST(printf('%.8g', estimate - low) AS DOUBLE), estimate + CAST(printf('%.8g', high - estimate) AS DOUBLE)
FROM (
    SELECT variable, value, domain, estimate, expectation, within, across, within + across AS variance, sqrt(variance) AS se,
        -- Where all replicates agree, the noise is only what rounding leaves of their sums.
        CASE WHEN variance > 0 THEN if(noise / variance < 1e-13 * variance, 0, sqrt(noise / variance) / 2) ELSE variance END AS se_error
    FROM _figures
) AS r
JOIN _intervals AS i ON i.variable = r.variable AND i.domain IS NOT DISTINCT FROM r.domain AND i.value IS NOT DISTINCT FROM r.value
-- The unknown domain that records leave as they are imputed is no result.
WHERE records > 0 OR r.variance > 0 OR abs(r.expectation) > 1e-6
ORDER BY r.variable, TRY_CAST(r.domain AS DOUBLE), r.domain, TRY_CAST(r.value AS DOUBLE), r.value

-- name: too_large
-- The error of a standard error takes fourth powers, which no double holds for a total past 1e77.
SELECT min(variable)
FROM audit.uncertainty
WHERE step = $step AND (abs(estimate) > 1e70 OR NOT isfinite(expectation) OR NOT isfinite(se + se_error))
