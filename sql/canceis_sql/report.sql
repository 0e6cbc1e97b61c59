-- The figures of the report, in aggregates alone. Reads audit and diagnostics; for distributions, the data too.
-- $most caps a list. What the user did not define is named only for $fewest records or more.

-- name: failures
-- The rules that each step's records fail most, in the user's words.
SELECT step, edit, rule, f.units, f.units / s.units AS share, soft, fail_if, count(*) OVER (PARTITION BY step) AS rules
FROM diagnostics.edit_failures AS f
JOIN audit.steps AS s USING (step)
LEFT JOIN (SELECT DISTINCT step, edit, rule, fail_if FROM audit.rules) USING (step, edit, rule)
QUALIFY row_number() OVER (PARTITION BY step ORDER BY f.units DESC, edit, rule) <= $most
ORDER BY sequence, f.units DESC, edit, rule

-- name: reasons
SELECT step, count(*) FILTER (reason = 'missing') AS missing, count(*) FILTER (reason = 'invalid') AS invalid,
    count(*) FILTER (reason = 'inconsistent') AS inconsistent, count(*) FILTER (reason = 'deduced') AS deduced,
    count(*) FILTER (reason = 'replaced') AS replaced, count(*) FILTER (reason = 'corrected') AS corrected,
    count(*) FILTER (reason = 'prorated') AS prorated,
    (SELECT count(*) FROM audit.overwritten AS o WHERE o.step = c.step) AS overwritten
FROM audit.changes AS c
WHERE operation <> 'delete' AND reason NOT IN ('updated', 'derived', 'outlier')
GROUP BY step

-- name: corrections
SELECT step, kind AS label, count(*) AS count FROM audit.corrections GROUP BY step, kind ORDER BY count DESC, kind

-- name: suspects
-- Counts only: no unit, and no value.
SELECT step, variable, count(*) AS cells, count_if(probability >= 0.5) AS likely, CAST(sum(probability) AS BIGINT) AS wrong
FROM audit.suspects
GROUP BY step, table_name, variable
ORDER BY cells DESC, table_name, variable

-- name: outliers
-- Counts for two charts, with no value or bound. Bars of few cells are pooled, and the pool is left out if it is still few.
WITH cells AS (
    SELECT step, variable, value > high AS above, abs(if(above, high, low)) AS bound,
        greatest(abs(value) / bound, bound / abs(value)) AS times
    FROM audit.outliers
),
bars AS (
    SELECT step, 'variable' AS chart, variable || if(above, ', high', ', low') AS label, -count(*) AS place, count(*) AS cells
    FROM cells
    GROUP BY step, variable, above
    UNION ALL
    SELECT step, 'distance', ['under 2 times', '2 to 10 times', '10 to 100 times', '100 times or more'][band], band, count(*)
    FROM (SELECT step, CASE WHEN times < 2 THEN 1 WHEN times < 10 THEN 2 WHEN times < 100 THEN 3 ELSE 4 END AS band FROM cells)
    GROUP BY step, band
)
SELECT step, chart, if(shown, label, 'all others') AS label, sum(cells) AS count
FROM (SELECT *, cells >= $fewest AND row_number() OVER (PARTITION BY step, chart ORDER BY place, label) <= $most AS shown FROM bars)
GROUP BY 1, 2, 3, shown
HAVING count >= $fewest
ORDER BY shown DESC, min(place), 3

-- name: rates
SELECT step, table_name, variable, cells, r.imputed, rate, skipped
FROM diagnostics.imputation_rates AS r
JOIN audit.steps USING (step)
WHERE NOT list_contains($not_imputing, method) AND cells > 0
ORDER BY sequence, rate DESC, table_name, variable

-- name: groups
-- The groups with the highest rates. One of few records is left out, since it could be one household.
WITH counted AS (
    SELECT step, imputation_group, 1 AS n, CAST(status = 'imputed' AS INTEGER) AS changed FROM audit.outcomes
    UNION ALL
    SELECT step, imputation_group, coalesce(bit_count(bits), 1), 0 FROM audit.donors
)
SELECT step, imputation_group, sum(n) AS records, sum(changed) / sum(n) AS rate,
    count(*) OVER (PARTITION BY step) AS groups, median(rate) OVER (PARTITION BY step) AS median_rate
FROM counted
WHERE imputation_group <> 'all'
GROUP BY step, imputation_group
HAVING records >= $fewest
QUALIFY row_number() OVER (PARTITION BY step ORDER BY rate DESC, records DESC, imputation_group) <= $most
ORDER BY rate DESC, records DESC, imputation_group

-- name: reuse
SELECT step, CASE WHEN uses <= 5 THEN CAST(uses AS VARCHAR) WHEN uses <= $many THEN '6 to ' || $many ELSE 'over ' || $many END AS label,
    count(*) AS count, max(uses) AS most
FROM diagnostics.donor_reuse
GROUP BY step, label
ORDER BY most

-- name: distances
-- In bands of a round width, the last of them open.
WITH widths AS (
    SELECT step, greatest(quantile_disc(distance, 0.98), 1e-6) / 8 AS rough, 10 ^ floor(log10(rough)) AS ten,
        ten * CASE WHEN rough <= ten THEN 1 WHEN rough <= 2 * ten THEN 2 WHEN rough <= 5 * ten THEN 5 ELSE 10 END AS width
    FROM audit.outcomes
    WHERE distance IS NOT NULL
    GROUP BY step
)
SELECT step, CASE WHEN band < 8 THEN printf('%g to %g', band * width, (band + 1) * width) ELSE printf('%g or more', band * width) END AS label,
    count(*) AS count
FROM (SELECT step, width, least(8, floor(distance / width + 1e-9)) AS band FROM audit.outcomes JOIN widths USING (step) WHERE distance IS NOT NULL)
GROUP BY step, band, width
ORDER BY band

-- name: levels
SELECT step, 'level ' || level AS label, count(*) AS count FROM audit.outcomes WHERE level IS NOT NULL GROUP BY step, level ORDER BY level

-- name: balance
-- Each variable with the matched one whose gap moves it most. The means stay out, since they can be one donor's.
SELECT step, variable, value, matched, net_bias, se, warned, count(*) OVER (PARTITION BY step) AS variables
FROM (
    FROM diagnostics.balance
    WHERE cells >= $fewest AND net_bias IS NOT NULL
    QUALIFY row_number() OVER (PARTITION BY step, variable ORDER BY abs(bias) DESC, matched) = 1
)
QUALIFY row_number() OVER (PARTITION BY step ORDER BY warned DESC, abs(net_bias) / nullif(se, 0) DESC, variable) <= $most
ORDER BY warned DESC, variable

-- name: unresolved
-- Without the values that a reason names, which could point to one household.
SELECT step, regexp_replace(reason, '(?s)( donor) with .*?( gives an action| has served |; (add|take|give) |$)', '\1 in its class\2') AS why,
    count(*) AS records
FROM diagnostics.unresolved
GROUP BY step, why
QUALIFY row_number() OVER (PARTITION BY step ORDER BY records DESC, why) <= $most
ORDER BY step, records DESC, why

-- name: short_groups
-- A dwelling that lacks a key is in no true group, so it is not counted.
SELECT step, count(*) AS groups, sum(recipients) AS recipients
FROM audit.imputation_groups
JOIN audit.steps USING (step)
WHERE recipients > donors
    AND (list_contains($in_groups, method) OR (list_contains($by_keys, method) AND NOT regexp_matches(imputation_group, '^NULL$|[[,]null[],]')))
GROUP BY step, sequence
ORDER BY sequence

-- name: value_counts
-- How often each valid value of one variable was reported, was imputed, and stands now. Then categories, or span and bands.
-- {column} and {reported} are its cells in the two tables; {valid} tests c.x, and {operand} makes it a number or text.
CREATE OR REPLACE TEMP TABLE _counts AS
WITH changes AS (
    -- A value that a method gave stays imputed, whatever is made of it later.
    SELECT old_value, new_value, reason, operation,
        bool_or(reason NOT IN ({as_reported})) OVER (PARTITION BY unit, member ORDER BY sequence) AS drawn,
        row_number() OVER (PARTITION BY unit, member ORDER BY sequence DESC, operation = 'delete') = 1 AS latest
    FROM audit.changes
    JOIN audit.steps USING (step)
    WHERE table_name = $table_name AND variable = $variable
),
imputed AS (SELECT TRY_CAST(new_value AS {type}) AS x FROM changes WHERE latest AND drawn AND operation <> 'delete'),
-- What follows from the answers alone counts as reported.
settled AS (
    SELECT TRY_CAST(unnest([old_value, new_value]) AS {type}) AS x, unnest([-1, 1]) AS reported
    FROM changes
    WHERE NOT drawn AND reason <> 'derived'
)
SELECT {operand} AS x, coalesce(sum(imputed), 0) AS imputed, coalesce(sum(final), 0) AS final,
    -- A derived variable has no response, so what was not imputed stands for it.
    CASE WHEN $derived THEN coalesce(sum(final), 0) - coalesce(sum(imputed), 0) ELSE greatest(sum(reported), 0) END AS reported
FROM (
    SELECT {reported} AS x, count(*) AS reported FROM {response} AS t GROUP BY 1
    UNION ALL BY NAME
    FROM settled
    UNION ALL BY NAME
    SELECT x, count(*) AS imputed FROM imputed GROUP BY x
    UNION ALL BY NAME
    SELECT {column} AS x, count(*) AS final FROM {processing} AS t GROUP BY 1
) AS c
WHERE {valid}
GROUP BY 1

-- name: categories
-- The commonest values, and the rest as NULL. A rare value that no dictionary lists could be a person's own,
-- however often it was donated.
SELECT CASE WHEN shown THEN x END AS x, sum(reported) AS reported, sum(imputed) AS imputed, sum(final) AS final
FROM (SELECT *, row_number() OVER (ORDER BY final DESC, x) <= $most AND reported >= $fewest AS shown FROM _counts)
GROUP BY 1
ORDER BY 1 NULLS LAST

-- name: span
-- Where all but the outer hundredths of the values lie, and never nearer the ends than the fewest records shown.
SELECT min(x) FILTER (upto >= greatest($fewest, 0.01 * total)) AS low,
    max(x) FILTER (total - upto + reported >= greatest($fewest, 0.01 * total)) AS high
FROM (SELECT x, reported, sum(reported) OVER (ORDER BY x) AS upto, sum(reported) OVER () AS total FROM _counts)

-- name: bands
SELECT CAST(greatest($first, least($last, floor(x / $width))) AS BIGINT) AS band,
    sum(reported) AS reported, sum(imputed) AS imputed, sum(final) AS final
FROM _counts
GROUP BY band
ORDER BY band

-- name: uncertainty
-- Many figures are only summed up. One over few records is never listed, since it could be one household's.
-- A note's first part says what se means, which the page does itself.
WITH figures AS (
    SELECT *, string_split(note, '; ') AS parts,
        CASE WHEN low IS NULL THEN coalesce(list_filter(parts, lambda part: prefix(part, 'no interval: '))[1][14:], $unexplained) END AS why,
        list_filter(parts[2:], lambda part: NOT prefix(part, 'no interval: ')) AS method
    FROM audit.uncertainty
)
SELECT name, variable, min(method) AS method, count(*) AS figures,
    CASE WHEN count(*) <= $most THEN list(
        struct_pack(value, domain, estimate, low, high, rmse, why, se, se_error)
        ORDER BY TRY_CAST(domain AS DOUBLE), domain, TRY_CAST(value AS DOUBLE), value
    ) FILTER (records >= $fewest) END AS listed,
    count(why) AS lacking, list_sort(list(DISTINCT why) FILTER (why IS NOT NULL))[:$reasons] AS whys,
    quantile_cont(rmse / nullif(abs(estimate), 0), [0.5, 0.9]) AS rmse_shares,
    quantile_cont((high - low) / nullif(abs(estimate), 0), [0.5, 0.9]) AS width_shares,
    quantile_cont(se / nullif(abs(estimate), 0), [0.5, 0.9]) AS se_shares
FROM figures
GROUP BY name, variable
ORDER BY name, variable

-- name: stale
-- What each step changed after a question's standard errors were computed.
SELECT step, list(DISTINCT variable) AS variables
FROM audit.steps
JOIN audit.variables USING (step)
WHERE role = 'impute' AND imputed > 0 AND sequence > (SELECT sequence FROM audit.steps WHERE step = $name)
GROUP BY step, sequence
ORDER BY sequence

-- name: trials
-- Each variable's best set-ups. A trial outlasts its step, which may since have been undone or run again.
SELECT t.name, t.step, variable, n, t.unresolved, t.parameters, s.parameters AS parameters_now,
    if(n >= $fewest, COLUMNS('^(agreement|kappa|mae|bias|crps)$'), NULL) AS "\0",
    s.step IS NULL AS undone, s.started_at IS DISTINCT FROM t.started_at AS earlier, count(*) OVER (PARTITION BY variable) AS set_ups
FROM audit.trials AS t
LEFT JOIN audit.steps AS s ON lower(s.step) = lower(t.step)
QUALIFY row_number() OVER (PARTITION BY variable ORDER BY n < $fewest, t.crps NULLS LAST, t.name, t.step) <= $most
ORDER BY variable, n < $fewest, t.crps NULLS LAST, t.name, t.step
