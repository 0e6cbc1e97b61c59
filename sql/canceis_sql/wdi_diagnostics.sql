-- What to look at around whole dwelling imputation: the dwellings as received, the supply of donors, and the outcome.
-- Check-in reads _received and _expected, copies of the user's sources, and makes audit.check_in. Its {key} is the
-- dwelling key as text, NULL if a part is blank. The others only read: the dwelling {table}, by the {by_columns}.

-- name: check_in
INSERT INTO audit.check_in
WITH records AS (
    SELECT {key} AS key, {no_identifier} AS no_identifier, {no_status} AS no_status, row_number() OVER () AS row
    FROM _received AS t
)
SELECT $source, 'repeated record', key, count(*), NULL FROM records WHERE key IS NOT NULL GROUP BY key HAVING count(*) > 1
UNION ALL
SELECT $source, 'missing identifier', coalesce(key, 'row ' || row), 1, NULL FROM records WHERE no_identifier
UNION ALL
SELECT $source, 'missing status', coalesce(key, 'row ' || row), 1, NULL FROM records WHERE no_status;

-- name: check_listing
-- A district that only one side has counts as 0 on the other.
INSERT INTO audit.check_in
WITH listing AS (
    SELECT {district} AS district, count(DISTINCT {key}) AS listed FROM _received AS t WHERE NOT ({no_district}) GROUP BY ALL
),
frame AS (SELECT {expected_district} AS district, sum(CAST(t.expected AS DOUBLE)) AS expected FROM _expected AS t GROUP BY ALL)
SELECT $source, 'listing count', district, coalesce(listed, 0), coalesce(expected, 0)
FROM listing FULL JOIN frame USING (district)
WHERE abs(coalesce(listed, 0) - coalesce(expected, 0)) > $tolerance * coalesce(expected, 0) AND district IS NOT NULL;

-- name: check_in_summary
SELECT problem, count(key) AS cases, coalesce(min(key, 5), []) AS examples
FROM unnest($problems) WITH ORDINALITY AS asked(problem, turn)
LEFT JOIN (FROM audit.check_in WHERE source = $source) USING (problem)
GROUP BY problem, turn
ORDER BY turn;

-- name: supply
SELECT {domain} AS domain,
    count(*) FILTER (status <> '5') AS occupied,
    count(*) FILTER (status = '3') AS nonresponse,
    count(*) FILTER (status = '4') AS last_resort,
    (nonresponse + last_resort) / nullif(occupied, 0) AS nonresponse_rate,
    count(*) FILTER (status = '1') AS donors,
    donors / nullif(nonresponse + last_resort, 0) AS donors_per_recipient
FROM (SELECT {status} AS status, {by_columns} FROM {table} AS t)
GROUP BY {by}
ORDER BY {by};

-- name: outcome
WITH dwellings AS (
    SELECT a.status, a.level, a.is_donor, coalesce(r.uses, 0) AS uses, {by_columns}
    FROM {table} AS t
    JOIN (FROM audit.units WHERE step = $step) AS a ON {same_row}
    LEFT JOIN (FROM diagnostics.donor_reuse WHERE step = $step) AS r ON r.donor = a.unit
)
SELECT {domain} AS domain,
    count(*) FILTER (status <> 'passed') AS recipients,
    count(*) FILTER (status = 'unresolved') AS unresolved,
    histogram(level) AS recipients_by_level,
    count(*) FILTER (is_donor) AS donors,
    histogram(uses) FILTER (is_donor) AS donors_by_uses
FROM dwellings
GROUP BY {by}
ORDER BY {by};
