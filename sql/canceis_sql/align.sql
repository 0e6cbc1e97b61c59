-- Alignment: fills one variable's missing cells so that, in each {group}, its distribution comes closest to a target.
-- Reads _units, a row for each cell, and _nonresponse. Makes _shares, _filled, audit.alignment and audit.outcomes.
-- {text} is the variable's value as text, and {unit} and {member} are the record's keys.
-- {asked} is whether the question applies. A skipped cell counts for nothing, and is emptied if it has an answer.

-- name: valid_value
-- For each value in the target. The step is refused if there is no row.
SELECT {text} FROM (SELECT CAST($given AS {type}) AS x) WHERE {valid};

-- name: shares
-- For each group and value: how many records are known to have it, and how many are wanted.
CREATE OR REPLACE TEMP TABLE _shares AS
WITH records AS (
    SELECT {group} AS imputation_group, {text} AS value, count(*) AS n
    FROM _units AS u
    WHERE coalesce({asked}, {text} IS NOT NULL)
    GROUP BY ALL
),
groups AS (
    SELECT imputation_group, sum(n) AS records, coalesce(sum(n) FILTER (value IS NULL), 0) AS missing FROM records GROUP BY ALL
),
shares AS (
    SELECT imputation_group, value, coalesce(target, 0) AS target, coalesce(n, 0) AS known
    FROM (FROM groups, (SELECT unnest($values) AS value, unnest($shares) AS target))
    FULL JOIN (FROM records WHERE value IS NOT NULL) USING (imputation_group, value)
)
SELECT *, target * records AS wanted FROM shares JOIN groups USING (imputation_group);

-- name: fill
-- Each missing cell goes to the value that is then furthest below its target, which makes the squared gaps least.
CREATE OR REPLACE TEMP TABLE _filled AS
WITH places AS (
    SELECT imputation_group, value, wanted - known - unnest(range(CAST(least(missing, ceil(wanted - known) + 1) AS BIGINT))) AS gap
    FROM _shares
    WHERE target > 0
),
values_in_turn AS (
    SELECT imputation_group, value,
        row_number() OVER (
            PARTITION BY imputation_group ORDER BY round(gap, 7) DESC, md5_number_lower(concat($salt, imputation_group, value))
        ) AS turn
    FROM places
),
cells_in_turn AS (
    SELECT id, {group} AS imputation_group,
        row_number() OVER (PARTITION BY {group} ORDER BY md5_number_lower(concat($salt, {unit}, chr(31), {member})), id) AS turn
    FROM _units AS u
    SEMI JOIN _nonresponse USING (id)
    WHERE {asked}
)
SELECT id, imputation_group, value FROM cells_in_turn JOIN values_in_turn USING (imputation_group, turn)
UNION ALL
SELECT id, {group}, NULL
FROM _units AS u
WHERE {asked} IS NOT true AND id IN (SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse);

-- name: changes
-- As the store takes them.
SELECT id, 1 AS number, true AS chosen, {variable} AS variable, 0 AS position, NULL AS donor, NULL AS donor_position, value
FROM _filled;

-- name: audit_shares
INSERT INTO audit.alignment
SELECT $step, imputation_group, value, target, wanted, known, coalesce(filled, 0), wanted - known - coalesce(filled, 0)
FROM _shares
LEFT JOIN (SELECT imputation_group, value, count(*) AS filled FROM _filled GROUP BY ALL) USING (imputation_group, value);

-- name: audit_units
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, {unit} AS unit, {member} AS member, {group} AS imputation_group, 1 AS size,
    CASE WHEN id IN (SELECT id FROM _filled) THEN 'imputed' ELSE 'passed' END AS status
FROM _units AS u;

-- name: shortfall
-- For the warning: the values that fall short, in groups that miss the target by a whole record or more.
SELECT value, sum(shortfall) AS shortfall, sum(wanted) AS wanted
FROM audit.alignment
WHERE step = $step AND shortfall > 0
    AND imputation_group IN (SELECT imputation_group FROM audit.alignment WHERE step = $step AND abs(shortfall) >= 1)
GROUP BY value
ORDER BY shortfall DESC, value;
