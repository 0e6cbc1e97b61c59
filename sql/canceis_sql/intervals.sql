-- The error of a figure against the one that full response would have given. docs/uncertainty.md has the reasoning.
-- The steps are replayed in pairs of runs, each run with one half of the donors. A recipient's two values differ as much as
-- its imputed and its true one do, and twins (twins.sql) from the idle half show any bias.
-- Reads _figures of uncertainty.sql. Makes _intervals. A `unit` here is the largest that a step changes as one.

-- name: recipients
-- {changed} has each step's units: those that it changed, and those that it left unresolved.
CREATE OR REPLACE TEMP TABLE _followed AS
SELECT unit, bool_or(unresolved) AS unresolved, bool_or(whole AND unresolved) AS absent, bool_or(whole) AS whole,
    bool_or(unsure) AS unsure, true AS recipient
FROM ({changed})
GROUP BY unit

-- name: changed
-- Where a reported cell was changed, another may have been the wrong one.
SELECT {unit} AS unit, {whole} AS whole, unresolved, unsure
FROM (
    SELECT unit, false AS unresolved, reason IN ('inconsistent', 'replaced') AS unsure
    FROM audit.changes WHERE step = {step} AND NOT {whole}
    UNION ALL
    SELECT unit, status = 'unresolved', true FROM audit.outcomes WHERE step = {step} AND (status = 'unresolved' OR {whole})
) AS c

-- name: matched
SELECT table_name, variable FROM audit.variables WHERE list_contains($steps, step) AND role = 'match'

-- name: follow_twins
CREATE OR REPLACE TEMP TABLE _twin_units AS
SELECT run, unit, max(weight) AS weight FROM _found ANTI JOIN _followed USING (unit) GROUP BY ALL;

INSERT INTO _followed SELECT DISTINCT unit, false, false, false, false, false FROM _twin_units

-- name: by_unit
-- What each followed unit adds to each figure, as the tables stand. A row is {open} if the steps decided its part.
SELECT {number} AS variable, unit, {area} AS area, {domain} AS domain, {value} AS value, e, open_e, open_weight, open_rows, blank_weight
FROM (
    SELECT COLUMNS('^(unit|e|open_.*|blank_weight)$'), {texts}
    FROM (
        SELECT unit, coalesce(sum(if(c0 IS NULL, 0, {amount})), 0) AS e, coalesce(sum(if(c0 IS NOT NULL AND open, {amount}, 0)), 0) AS open_e,
            sum(if(open, w, 0)) AS open_weight, sum(if(open, 1, 0)) AS open_rows, sum(if(c0 IS NULL, w, 0)) AS blank_weight, {grouped}
        FROM (SELECT f.unit AS unit, {open} AS open, {cells} FROM {rows} JOIN _followed AS f ON f.unit = {unit})
        GROUP BY ALL
    )
)

-- name: is_open
f.recipient AND (f.unsure OR (f.unit, coalesce({member}, '')) IN (
    SELECT ({changed_unit}, coalesce(member, '')) FROM audit.changes AS c WHERE table_name = {table_name} AND variable = {variable}
))

-- name: note_unresolved
-- In a run, as each step ends.
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, {unit} AS unit, 'unresolved' AS status
FROM _units AS u
WHERE id IN (SELECT id FROM _excluded WHERE failed) AND id NOT IN (SELECT id FROM _actions WHERE action.chosen)

-- name: run
-- One variable after a run, with each unit's donor in the last step that drew it.
SELECT {run} AS run, variable, unit, area, domain, value, e, donor
FROM ({by_unit})
LEFT JOIN (
    SELECT {unit} AS unit, min(hash(donor, if({per_member}, donor_member, NULL))) AS donor
    FROM audit.changes AS c
    WHERE step = {step} AND table_name IN ({unit_key}) AND donor IS NOT NULL
    GROUP BY ALL
) USING (unit)

-- name: standing
-- by_unit of the main run. An area is {taken} if the runs had it.
CREATE OR REPLACE TEMP TABLE _standing AS SELECT *, {taken} AS taken FROM ({by_unit})

-- name: errors
-- Reads _runs, and _lost: the units that a run left unresolved.
-- `spread` is the sum of the recipients' variances. Units that share a donor err together, as may all of a block that
-- have none: `shared` is what that adds, by two-way clustering. Each run counts it, and a full pool halves it.
CREATE OR REPLACE TEMP TABLE _errors AS
WITH lost AS MATERIALIZED (SELECT run, unit FROM _lost JOIN _followed USING (unit) WHERE NOT unresolved),
moves AS MATERIALIZED (
    SELECT run, variable, unit, area, domain, value, sum(e) AS e, min(donor) AS donor
    FROM (FROM _runs UNION ALL BY NAME SELECT run, variable, unit, area, domain, value, -e AS e FROM _standing, range($runs) AS r(run) WHERE taken)
    GROUP BY ALL
),
recipients AS MATERIALIZED (
    FROM (SELECT *, run // 2 AS pair FROM moves) AS m
    ANTI JOIN (FROM _twin_units) USING (unit)
    ANTI JOIN (SELECT run // 2 AS pair, unit FROM lost) USING (pair, unit)
),
donors AS (
    SELECT pair, variable, unit, min(donor) FILTER (run % 2 = 0) AS a, min(donor) FILTER (run % 2 = 1) AS b FROM recipients GROUP BY ALL
),
gaps AS (
    SELECT pair, variable, domain, value, d, coalesce(a, block) AS a, coalesce(b, block) AS b
    FROM (
        SELECT pair, variable, unit, domain, value, hash(if($independent, min(area), NULL)) AS block, sum(if(run % 2 = 0, e, -e)) AS d
        FROM recipients
        GROUP BY pair, variable, unit, domain, value
    )
    JOIN donors USING (pair, variable, unit)
    WHERE d <> 0
),
clusters AS (
    SELECT variable, domain, value, if(grouping(a, b) = 0, -1, 1) AS sign, sum(d * d) AS squares, sum(d ^ 4) AS fourths,
        sum(d) ^ 2 - squares AS shared
    FROM gaps
    GROUP BY GROUPING SETS ((pair, variable, domain, value, a), (pair, variable, domain, value, b), (pair, variable, domain, value, a, b))
),
spreads AS (
    SELECT variable, domain, value, fsum(sign * squares) / $runs AS spread, fsum(sign * shared) / $runs AS shared,
        fsum(sign * (fourths + shared ^ 2 / 16)) * 8 / 3 / $runs ^ 2 AS noise
    FROM clusters
    GROUP BY ALL
),
shifts AS (SELECT variable, domain, value, fsum(e) / $runs AS shift FROM recipients GROUP BY ALL),
biases AS (
    SELECT variable, domain, value, fsum(error) AS bias, fsum(error ^ 2) AS bias_noise
    FROM (
        SELECT variable, unit, domain, value, sum(weight * e) / $runs AS error
        FROM moves JOIN _twin_units USING (run, unit) ANTI JOIN lost USING (run, unit)
        GROUP BY ALL
    )
    GROUP BY ALL
)
SELECT variable, domain, value, sum(COLUMNS('^(spread|shared|noise|shift|bias|bias_noise)$')) AS "\0"
FROM (FROM spreads UNION ALL BY NAME FROM shifts UNION ALL BY NAME FROM biases)
GROUP BY ALL

-- name: domains
-- Of each domain's open rows: how many, how many both runs of a pair served, and from how many donors.
CREATE OR REPLACE TEMP TABLE _domains AS
WITH lost AS (SELECT unit, count(DISTINCT run // 2) * 2 / $runs AS lost FROM _lost GROUP BY unit),
rows AS (
    SELECT variable, domain, sum(open_rows) AS open_rows, sum(open_weight) AS open_weight,
        count(DISTINCT unit) FILTER (taken AND open_rows > 0 AND NOT unresolved) AS units, sum(open_rows) FILTER (taken) AS taken_rows,
        sum(open_rows) FILTER (unsure AND NOT whole) AS unsure_rows,
        sum(open_rows * lost) FILTER (NOT unresolved) AS lost_rows, sum(blank_weight) FILTER (unresolved) AS blank_weight
    FROM _standing JOIN _followed USING (unit) LEFT JOIN lost USING (unit)
    GROUP BY ALL
),
donors AS (SELECT variable, domain, count(DISTINCT donor) AS donors FROM _runs ANTI JOIN _twin_units USING (unit) GROUP BY ALL)
SELECT variable, domain, coalesce(sum(COLUMNS('^(units|donors|.*_rows|.*_weight)$')), 0) AS "\0"
FROM (FROM rows UNION ALL BY NAME FROM donors)
GROUP BY variable, domain

-- name: intervals
-- _variables has what is known of each from the steps. A `bias` is shrunk by its own noise, and widens one side only.
-- What is `short` for records left unresolved counts as one too.
CREATE OR REPLACE TEMP TABLE _intervals AS
WITH parts AS (
    SELECT variable, domain, value, coalesce(sum(COLUMNS('^(estimate|within|across|drift|open_e|whole_e|weight|spread|shared|noise|shift|bias|bias_noise)$')), 0) AS "\0",
        bool_or(seen) AS seen
    FROM (
        SELECT * EXCLUDE (noise, expectation), expectation IS NOT NULL AS seen FROM _figures
        UNION ALL BY NAME SELECT variable, domain, value, estimate - expectation AS drift FROM _areas WHERE area IS NOT NULL AND {taken}
        UNION ALL BY NAME SELECT variable, domain, value, weight FROM _estimates
        UNION ALL BY NAME SELECT variable, domain, value, open_e, if(whole, e, 0) AS whole_e FROM _standing JOIN _followed USING (unit)
        UNION ALL BY NAME FROM _errors
    )
    GROUP BY variable, domain, value
),
figures AS (
    SELECT p.*, v.* EXCLUDE (variable), coalesce(COLUMNS(d.* EXCLUDE (variable, domain)), 0), everywhere.* EXCLUDE (variable),
        sum(p.weight) OVER (PARTITION BY p.variable, p.domain) AS known_weight,
        (SELECT count(*) FILTER (absent) / nullif(count(*) FILTER (whole AND NOT absent), 0) FROM _followed) AS absent
    FROM parts AS p
    JOIN _variables AS v ON v.variable = p.variable
    LEFT JOIN _domains AS d ON d.variable = p.variable AND d.domain IS NOT DISTINCT FROM p.domain
    LEFT JOIN (
        SELECT variable, sum(open_weight) AS all_weight, sum(open_rows) AS all_rows, sum(taken_rows) AS all_taken FROM _domains GROUP BY ALL
    ) AS everywhere ON everywhere.variable = p.variable
),
errors AS (
    SELECT *, open_rows > 0 OR (moves AND all_rows > 0) OR within + across > 0 AS in_doubt,
        coalesce(open_rows / nullif(taken_rows, 0), all_rows / nullif(all_taken, 0), 1) AS scale,
        scale / coalesce(1 - least(0.5, lost_rows / nullif(taken_rows, 0)), 1) AS served_scale,
        coalesce(open_weight / nullif(open_rows, 0), all_weight / nullif(all_rows, 0), 0) AS usual_weight,
        -- A code that no run drew may still be somebody's.
        if(in_doubt, greatest(served_scale * (2 * spread + shared / 4), 2 * within + across) + if(is_count, usual_weight ^ 2 / $runs, 0), 0) AS v,
        greatest($runs / 2, coalesce(2 * v ^ 2 / nullif(served_scale ^ 2 * greatest(noise, 0), 0), 1e9) - 2) AS df,
        -- Half of the donors lie further off than all do, which the recipients' own shift takes out again.
        if(in_doubt, scale * (bias - shift - drift), 0) AS b,
        scale ^ 2 * (bias_noise + spread / $runs) + scale * across / $replicates AS b_noise,
        greatest(0, 1 - b_noise / nullif(b ^ 2, 0)) AS kept,
        coalesce(blank_weight * estimate / nullif(known_weight, 0), 0) + coalesce(absent * whole_e, 0) AS short
    FROM figures
),
limits AS (
    SELECT *,
        -- Student's t, by the expansion of Cornish and Fisher.
        z + (z ^ 3 + z) / 4 / df + (5 * z ^ 5 + 16 * z ^ 3 + 3 * z) / 96 / df ^ 2
            + (3 * z ^ 7 + 19 * z ^ 5 + 17 * z ^ 3 - 15 * z) / 384 / df ^ 3 AS t,
        v + if(blank_weight > 0, short ^ 2 * usual_weight / blank_weight, 0) AS variance,
        -- A bias as large as its noise would be shrunk away. An amount's long tail hides it longest.
        if(in_doubt, greatest(kept, if(is_count, 0.2, 0.6)), 0) AS allowed,
        t * sqrt(variance) AS margin, allowed * abs(b) + sqrt(margin ^ 2 + z ^ 2 * allowed * b_noise) AS wide,
        greatest(estimate + least(short, 0) - if(b > 0, wide, margin), if(not_negative, estimate - open_e, NULL)) AS lowest,
        least(estimate + greatest(short, 0) + if(b < 0, wide, margin),
            if(is_count AND NOT rows_vary, estimate - open_e + if(moves, all_weight, open_weight), NULL)) AS highest,
        CASE WHEN reason <> '' THEN reason
            WHEN NOT seen THEN 'no sampled area has it'
            WHEN NOT in_doubt THEN NULL
            WHEN coalesce(all_rows, 0) = 0 THEN 'it follows from imputations in other units'
            WHEN taken_rows = 0 AND open_rows > 0 THEN 'none of its imputed rows is in a sampled area'
            WHEN few_sound OR 2 * lost_rows > taken_rows OR (donors > 0 AND donors < least(5, units))
                THEN 'it has too few donors to tell their spread'
            WHEN unsure_rows > 0 AND variance = 0 AND b = 0 THEN 'every run mends its wrong values alike, which says nothing of their truth'
        END AS why
    FROM errors, (SELECT CAST($z AS DOUBLE) AS z)
)
SELECT variable, domain, value, why, short <> 0 AS is_short,
    if(why IS NULL, sqrt(variance + kept * b ^ 2 + short ^ 2), NULL) AS rmse,
    if(why IS NULL, least(estimate, if(is_whole, round(lowest), lowest)), NULL) AS low,
    if(why IS NULL, greatest(estimate, if(is_whole, round(highest), highest)), NULL) AS high
FROM limits

-- name: nothing_drawn
-- In place of all this, where no step that draws can change a figure.
CREATE OR REPLACE TEMP TABLE _intervals AS
SELECT variable, domain, value, nullif(CAST($reasons AS VARCHAR[])[variable + 1], '') AS why, false AS is_short,
    if(why IS NULL, 0e0, NULL) AS rmse, estimate + rmse AS low, low AS high
FROM _figures
