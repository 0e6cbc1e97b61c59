-- Scaled up from n of N areas. The main run's expectation corrects by difference, and its variance by ratio.
WITH areas AS (
    SELECT variable, area, domain, value, area IN (SELECT area FROM _sampled) AS taken,
        coalesce(sum(COLUMNS('^(estimate|expectation|within|across|noise|e|v)$')), 0) AS "\0"
    FROM (({parts}) UNION ALL BY NAME FROM _main)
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
    SELECT *, CASE WHEN x > 0 THEN main_v / x ELSE {areas} / {taken} END AS factor,
        CASE WHEN x > 0 THEN (y_within + y_across) / x ELSE 0 END AS ratio,
        yy - 2 * ratio * xy + ratio ^ 2 * xx - (y_within + y_across - ratio * x) ^ 2 / {taken} AS residuals
    FROM sums
)
SELECT variable, domain, value, estimate,
    CASE WHEN seen THEN main_e + gap * {areas} / {taken} END AS expectation,
    CASE WHEN seen THEN factor * y_within + IF(x > 0, 0, main_v) END AS within,
    CASE WHEN seen THEN factor * y_across END AS across,
    -- The residuals hold the replicates' own noise too, but for the part that no sample of areas would remove.
    factor ^ 2 * ((1 - {taken} / {areas}) * greatest(0, residuals) * {taken} / ({taken} - 1) + y_noise * {taken} / {areas}) AS noise
FROM scaled
