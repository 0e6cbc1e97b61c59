-- name: by_area
SELECT variable, area, domain, value, fsum(e) AS e, fsum(v) AS v
FROM _replicate
GROUP BY GROUPING SETS ((variable, area, domain, value), (variable, domain, value))

-- name: start
-- Running sums, for each area and for the whole file (area NULL). d is a replicate's expectation less the estimate.
CREATE OR REPLACE TEMP TABLE _sums (
    variable INTEGER, area VARCHAR, domain VARCHAR, value VARCHAR, estimate DOUBLE,
    d1 DOUBLE DEFAULT 0, d2 DOUBLE DEFAULT 0, d3 DOUBLE DEFAULT 0, d4 DOUBLE DEFAULT 0, v1 DOUBLE DEFAULT 0, v2 DOUBLE DEFAULT 0
);

CREATE OR REPLACE TEMP TABLE _estimates AS {estimates};

INSERT INTO _sums BY NAME
SELECT variable, area, domain, value, e AS estimate FROM (WITH _replicate AS (FROM _estimates) {by_area})

-- name: add
CREATE OR REPLACE TEMP TABLE _sums AS
SELECT variable, area, domain, value, estimate,
    d1 + (e - estimate) AS d1, d2 + (e - estimate) ^ 2 AS d2, d3 + (e - estimate) ^ 3 AS d3, d4 + (e - estimate) ^ 4 AS d4,
    v1 + v AS v1, v2 + v ^ 2 AS v2
FROM (
    SELECT variable, area, domain, value, coalesce(sum(COLUMNS('^(estimate|e|v|[dv][0-9])$')), 0) AS "\0"
    FROM (FROM _sums UNION ALL BY NAME ({replicate}))
    GROUP BY variable, area, domain, value
)

-- name: parts
-- Each area's expectation and two variances, and the Monte Carlo variance of their sum.
SELECT variable, area, domain, value, estimate, d1 / {b} AS mean_d, estimate + mean_d AS expectation, v1 / {b} AS within,
    CASE WHEN d2 - d1 * mean_d > 1e-11 * d2 AND d2 > 1e-22 * estimate ^ 2 THEN (d2 - d1 * mean_d) / ({b} - 1) ELSE 0 END AS across,
    greatest(0, v2 - v1 * within) / ({b} - 1) / {b} + CASE WHEN across = 0 THEN 0 ELSE greatest(0,
        (d4 - 4 * mean_d * d3 + 6 * mean_d ^ 2 * d2) / {b} - 3 * mean_d ^ 4 - across ^ 2 * ({b} - 3) / ({b} - 1)
    ) / {b} END AS noise
FROM _sums

-- name: full
SELECT variable, domain, value, sum(estimate) AS estimate, sum(expectation) AS expectation,
    sum(within) AS within, sum(across) AS across, sum(noise) AS noise
FROM ({parts})
WHERE (area IS NOT NULL) = {by_area}
GROUP BY ALL

-- name: sample_shift
-- Whether the sampled areas' replicates lie far from the main run there, and further than chance would put them.
SELECT bool_or(shifted)
FROM (
    SELECT sum(abs(gap)) > greatest({most} * sum(abs(main)), 5 * sum(spread), 1e-6) AS shifted
    FROM (
        SELECT variable, coalesce(sum(e), 0) AS main, coalesce(sum(expectation), 0) - main AS gap,
            sqrt(2 * coalesce(sum(within + across), 0)) AS spread
        FROM (({parts}) UNION ALL BY NAME FROM _main)
        WHERE area IN (SELECT area FROM _sampled)
        GROUP BY variable, value
    )
    GROUP BY variable
)

-- name: sampled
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

-- name: audit
INSERT INTO audit.uncertainty
SELECT $step, CAST($labels AS VARCHAR[])[variable + 1], value, domain, estimate,
    -- The last digits of a sum depend on how threads shared it.
    CAST(printf('%.13g', expectation) AS DOUBLE),
    CAST(printf('%.10g', COLUMNS('^(within|across|variance|se|se_error)$')) AS DOUBLE),
    CAST($notes AS VARCHAR[])[variable + 1], $step,
    (
        SELECT coalesce(sum(records), 0)
        FROM _estimates AS e
        WHERE e.variable = r.variable AND e.domain IS NOT DISTINCT FROM r.domain AND e.value IS NOT DISTINCT FROM r.value
    ) AS records
FROM (
    SELECT variable, value, domain, estimate, expectation, within, across, within + across AS variance, sqrt(variance) AS se,
        CASE WHEN variance > 0 THEN sqrt(noise / variance) / 2 ELSE variance END AS se_error
    FROM ({result})
) AS r
-- The unknown domain that records leave as they are imputed is no result.
WHERE records > 0 OR r.variance > 0 OR abs(r.expectation) > 1e-6
ORDER BY variable, TRY_CAST(domain AS DOUBLE), domain, TRY_CAST(value AS DOUBLE), value

-- name: too_large
-- The error of a standard error takes fourth powers, which no double holds for a total past 1e77.
SELECT min(variable)
FROM audit.uncertainty
WHERE step = $step AND (abs(estimate) > 1e70 OR NOT isfinite(expectation) OR NOT isfinite(se + se_error))

-- name: differs
-- The first variable whose totals in `_replicate` are not those that stand in processing.
SELECT min(variable)
FROM (
    SELECT variable, fsum(e) AS gap, fsum(abs(e)) AS size
    FROM (SELECT variable, domain, value, e FROM _estimates UNION ALL SELECT variable, domain, value, -e FROM _replicate)
    GROUP BY variable, domain, value
)
WHERE abs(gap) > 1e-9 * size

-- name: sample
CREATE OR REPLACE TEMP TABLE _sampled AS
SELECT area, count(*) OVER () AS areas
FROM (SELECT {area} AS area FROM (SELECT {texts} FROM (SELECT DISTINCT {cells} FROM {rows})))
QUALIFY row_number() OVER (ORDER BY md5_number_lower(concat($salt, area))) <= round($share * count(*) OVER ())

-- name: later_names
-- The tables, and the derived columns, that came after a step.
SELECT table_name, NULL AS variable FROM spec.tables WHERE loaded_after >= $sequence
UNION ALL
SELECT table_name, variable FROM spec.derived JOIN audit.steps USING (step) WHERE sequence > $sequence

-- name: user_objects
SELECT schema_name AS schema, name, is_view, sql
FROM (
    SELECT database_name, schema_name, view_name AS name, true AS is_view, sql FROM duckdb_views() WHERE NOT internal
    UNION ALL
    SELECT database_name, schema_name, function_name, false, macro_definition FROM duckdb_functions() WHERE NOT internal
)
WHERE database_name = current_database() AND NOT list_contains($ours, lower(schema_name)) AND sql IS NOT NULL

-- name: work_objects
SELECT 'VIEW' AS kind, view_name AS name FROM duckdb_views() WHERE temporary AND NOT internal
UNION ALL
SELECT 'TABLE', table_name FROM duckdb_tables() WHERE temporary

-- name: copy_view
CREATE SCHEMA IF NOT EXISTS {schema};
CREATE OR REPLACE VIEW {view} {body}

-- name: keep_sampled
CREATE OR REPLACE TABLE {table} AS
SELECT t0.* FROM {rows} WHERE {area} IN (SELECT area FROM _sampled_areas)

-- name: other_schemas
SELECT schema_name
FROM duckdb_schemas()
WHERE database_name = current_database() AND NOT list_contains($ours, lower(schema_name))
ORDER BY schema_name <> current_schema(), schema_name

-- name: totals
-- One variable's total, or the count of each of its codes, by area and domain. Text is made of the groups alone.
SELECT {area} AS area, {domain} AS domain, {value} AS value, e, 0e0 AS v, records
FROM (
    SELECT e, records, {texts}
    FROM (SELECT fsum({amount}) AS e, count(*) AS records, {grouped} FROM (SELECT {cells} FROM {rows}) WHERE c0 IS NOT NULL GROUP BY ALL)
)

-- name: own_rows
-- The rows that a step's recipients have in the variable's table, as they stand: text, but for an amount.
SELECT id, position, {total} {texts}
FROM (
    SELECT r.id, {position} AS position, {cells}
    FROM {rows}
    JOIN (FROM _units SEMI JOIN (FROM _excluded WHERE failed) USING (id)) AS r ON {own_record}
    {members}
)

-- name: change
list_filter(changes, lambda change: change.variable = {variable} AND change.position = {position})[1].{field}

-- name: moments
-- What a step's actions add to those totals: the mean and variance of each record's own total of value times domain
-- indicator. One action sets several members together, and may move them between domains, so cells cannot be added.
WITH own AS (SELECT dense_rank() OVER (ORDER BY {fixed} NULL) AS place, * FROM _own_rows),
actions AS (
    SELECT id, number, action.probability AS p, action.changes AS changes FROM _actions WHERE p IS NOT NULL
    UNION ALL
    -- The record as it stands, which the totals already hold.
    SELECT id, 0, 0, NULL FROM _actions WHERE action.chosen
),
totals AS (
    SELECT id, number, p, place, fsum({amount}) AS total, {moving}
    FROM (SELECT id, number, p, place, {cells_after} FROM own AS o JOIN actions USING (id))
    WHERE c0 IS NOT NULL
    GROUP BY ALL
),
moments AS (
    SELECT id, place, sum(p * total) AS mean, sum(p * total * total) AS square,
        coalesce(sum(total) FILTER (number = 0), 0) AS standing, {moving}
    FROM totals
    GROUP BY ALL
),
sums AS (
    SELECT place, fsum(mean - standing) AS e,
        fsum(CASE WHEN square - mean * mean > 1e-13 * square THEN square - mean * mean ELSE 0 END) AS v, {moving}
    FROM moments
    GROUP BY ALL
)
SELECT {area} AS area, {domain} AS domain, {value} AS value, e, v
FROM sums
JOIN (SELECT DISTINCT place, {fixed} FROM own) USING (place)
