-- name: macros
-- The matching variables of Statistics Canada, "Implementing whole dwelling (household) imputation".
-- Each is NULL where its category cannot be determined.

CREATE OR REPLACE TEMP MACRO dwell_size_d(residents, top := 5) AS
    CASE WHEN residents >= 1 THEN CAST(least(residents, top) AS INTEGER) END;

CREATE OR REPLACE TEMP MACRO dwell_size_grp(residents, small := 3) AS
    CASE WHEN residents > small THEN 2 WHEN residents >= 1 THEN 1 END;

CREATE OR REPLACE TEMP MACRO dwell_comp_grp(ages, adult := 16) AS
    CASE WHEN list_min(ages) < adult THEN 2 WHEN len(ages) > 0 AND list_count(ages) = len(ages) THEN 1 END;

-- Like CASE, but NULL where the test is.
CREATE OR REPLACE TEMP MACRO canceis_if_known(_test, _then, _else) AS CASE _test WHEN true THEN _then WHEN false THEN _else END;

-- _p lists the residents as (age, male), the oldest first and those of unknown age last.
CREATE OR REPLACE TEMP MACRO canceis_composition(_p, _children, _adult, _young, _couple_gap, _generation_gap) AS
    CASE
        WHEN len(_p) = 1 THEN canceis_if_known(_p[1].male, 2, 1)
        -- With an age unknown, only a dwelling that has a child and can be no family is certain.
        WHEN _p[-1].age IS NULL THEN
            CASE WHEN _children = 2 AND (_p[3].age > _young OR (_p[2].age > _young AND _p[1].male = _p[2].male)) THEN 9 END
        WHEN _p[1].age >= _adult AND _p[2].age <= _young AND _p[1].age - _p[2].age >= _generation_gap THEN
            IF(len(_p) = 2, 4, 5)
        WHEN len(_p) = 2 THEN
            canceis_if_known(_p[1].male <> _p[2].male AND _p[1].age - _p[2].age <= _couple_gap, 3, 7 + _children)
        ELSE canceis_if_known(
            _p[2].age >= _adult AND _p[3].age <= _young AND (
                (_p[1].male AND NOT _p[2].male AND _p[2].age - _p[3].age >= _generation_gap)
                OR (NOT _p[1].male AND _p[2].male AND _p[1].age - _p[3].age >= _generation_gap)
            ),
            IF(len(_p) = 3, 6, 7),
            7 + _children
        )
    END;

CREATE OR REPLACE TEMP MACRO dwell_comp(
    ages, sexes, male := 1, female := 2, adult := 16, young := 24, couple_gap := 10, generation_gap := 12
) AS
    -- A list of one, so that the residents are sorted once.
    list_transform(
        [list_reverse_sort(list_transform(
            list_zip(ages, sexes),
            lambda _resident: struct_pack(
                age := coalesce(CAST(_resident[1] AS DOUBLE), -1),
                "male" := CASE WHEN _resident[2] = male THEN true WHEN _resident[2] = female THEN false END
            )
        ))],
        lambda _sorted: canceis_composition(
            list_transform(_sorted, lambda _one: struct_pack(age := nullif(_one['age'], -1), "male" := _one['male'])),
            dwell_comp_grp(ages, adult), adult, young, couple_gap, generation_gap
        )
    )[1]

-- name: audit_recipients
INSERT INTO audit.wdi_recipients
WITH reported_count_replaced AS (
    FROM audit.changes
    WHERE table_name = $table_name AND list_contains(CAST($head_counts AS VARCHAR[]), variable)
    QUALIFY step = $step AND old_value IS NOT NULL
        AND NOT bool_or(reason IN ('missing', 'invalid', 'inconsistent')) OVER (PARTITION BY unit, variable)
)
SELECT $step, p.unit, p.level, p.matched_keys, p.replaced_keys,
    coalesce(before.persons, {nobody}), coalesce(after.persons, {nobody}),
    (before.persons IS NOT NULL AND before.persons IS DISTINCT FROM after.persons)
        OR p.unit IN (SELECT unit FROM reported_count_replaced)
FROM _pairs AS p
LEFT JOIN ({before}) AS before USING (unit)
LEFT JOIN ({after}) AS after USING (unit)

-- name: audit_units
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, d.unit, {group} AS imputation_group, 1 AS size,
    CASE WHEN donor IS NULL THEN 'unresolved' ELSE 'imputed' END AS status, donor, level, reason
FROM _recipients AS d
LEFT JOIN (SELECT id, donor, level FROM _pairs UNION ALL BY NAME FROM _unserved) USING (id)

-- name: persons
SELECT p.unit, count(*) AS persons FROM _pairs AS p JOIN {table} AS t ON {rows} GROUP BY p.unit

-- name: head_count_share
-- How often each numeric column of the donors equals their number of persons.
SELECT [{shares}] FROM _pairs AS p JOIN ({persons}) AS counted USING (unit) JOIN {table} AS t ON {rows}

-- name: outcomes
SELECT (SELECT count(*) FROM _unserved) AS unresolved,
    count(*) FILTER (head_count_changed) AS head_counts,
    count(*) FILTER (matched_keys = 0) AS no_key
FROM audit.wdi_recipients
WHERE step = $step

-- name: nested
-- Whether one column's values lie inside the other's, as areas do, on enough recipients to mean something.
SELECT count(*) = count(one) AND least(count(DISTINCT one), count(DISTINCT other)) > 1
    AND count(DISTINCT (one, other)) = greatest(count(DISTINCT one), count(DISTINCT other))
    AND count(*) >= 10 + 2 * count(DISTINCT (one, other))
FROM (SELECT {one} AS one, {other} AS other FROM (FROM _pairs ORDER BY r0, unit LIMIT 5000) AS p JOIN {table} AS t ON {rows})

-- name: check_in
INSERT INTO audit.check_in
WITH records AS (SELECT {key} AS key, {lacking} AS lacking, {no_status} AS no_status, _canceis_row AS row FROM {rows} AS t)
SELECT $source, 'repeated record', key, count(*), NULL FROM records WHERE key IS NOT NULL GROUP BY key HAVING count(*) > 1
UNION ALL
SELECT $source, 'missing identifier', coalesce(key, 'row ' || row), 1, NULL FROM records WHERE lacking
UNION ALL
SELECT $source, 'missing status', coalesce(key, 'row ' || row), 1, NULL FROM records WHERE no_status

-- name: check_listing
-- A district that only one side has counts as 0 on the other.
INSERT INTO audit.check_in
SELECT $source, 'listing count', district, coalesce(listed, 0), coalesce(expected, 0)
FROM (SELECT {district} AS district, count(DISTINCT {key}) AS listed FROM _received AS t WHERE {placed} GROUP BY ALL)
FULL JOIN (SELECT {expected_district} AS district, sum(CAST(t.expected AS DOUBLE)) AS expected FROM _expected AS t GROUP BY ALL)
    USING (district)
WHERE abs(coalesce(listed, 0) - coalesce(expected, 0)) > $tolerance * coalesce(expected, 0) AND district IS NOT NULL

-- name: check_in_summary
SELECT problem, count(key) AS cases, coalesce(min(key, 5), []) AS examples
FROM unnest($problems) WITH ORDINALITY AS asked(problem, turn)
LEFT JOIN (FROM audit.check_in WHERE source = $source) USING (problem)
GROUP BY problem, turn
ORDER BY turn

-- name: pairs
-- Each recipient beside its donor: their keys as r0 ... and d0 ..., and the known matching keys in which they differ.
CREATE OR REPLACE TEMP TABLE _pairs AS
SELECT m.id, r.unit, {donor} AS donor, level, matched_keys,
    list_filter(CAST([{replaced}] AS VARCHAR[]), lambda key: key IS NOT NULL) AS replaced_keys, {keys}
FROM _matches AS m
JOIN _recipients AS r ON r.id = m.id
JOIN _donors AS d ON d.id = m.donor

-- name: dwelling_changes
INSERT INTO audit.changes BY NAME
SELECT $step AS step, $table_name AS table_name, unit, cell.variable, cell.old_value, cell.new_value,
    'replaced' AS reason, 'update' AS operation, donor
FROM (
    SELECT p.unit, p.donor, unnest([{cells}]) AS cell
    FROM _pairs AS p
    JOIN {table} AS own ON {own_row}
    JOIN {table} AS t ON {donors_row}
)
WHERE cell.old_value IS DISTINCT FROM cell.new_value

-- name: row_changes
-- Every cell of the rows that go, or of those that come.
INSERT INTO audit.changes BY NAME
SELECT $step AS step, $table_name AS table_name, {unit} AS unit, {member} AS member,
    unnest([{names}]) AS variable, unnest([{values}]) AS {side},
    'replaced' AS reason, $operation AS operation, p.donor, {donor_member} AS donor_member
FROM _pairs AS p
JOIN {table} AS t ON {rows}
{kept}

-- name: kept_values
-- What the recipient's own rows of one table say of a kept column, where they agree.
LEFT JOIN (
    SELECT p.unit, CASE WHEN min({value}) = max({value}) AND count({value}) = count(*) THEN min({value}) END AS value
    FROM _pairs AS p
    JOIN {table} AS t ON {rows}
    GROUP BY p.unit
) AS {name} ON {name}.unit = p.unit

-- name: supply
SELECT {domain} AS domain,
    count(*) FILTER (status <> '5') AS occupied,
    count(*) FILTER (status = '3') AS nonresponse,
    count(*) FILTER (status = '4') AS last_resort,
    (nonresponse + last_resort) / nullif(occupied, 0) AS nonresponse_rate,
    count(*) FILTER (status = '1') AS donors,
    donors / nullif(nonresponse + last_resort, 0) AS donors_per_recipient
FROM (SELECT {text} AS status, {cells} FROM {table} AS t)
GROUP BY {columns}
ORDER BY {columns}

-- name: outcome
WITH dwellings AS (
    SELECT a.status, a.level, a.is_donor, coalesce(r.uses, 0) AS uses, {cells}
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
GROUP BY {columns}
ORDER BY {columns}

-- name: dwellings
-- The dwellings that take part: their key as k0 ..., and their matching keys as g0 ..., NULL where not known.
CREATE OR REPLACE TEMP VIEW _dwellings AS
SELECT *, hash(xor(hash(unit), hash({salt}))) AS luck
FROM (SELECT {unit} AS unit, CAST({status} AS TINYINT) AS status, {columns} FROM {table} AS t);

-- A dwelling that an earlier step copied whole is no response, whatever its status has become.
CREATE OR REPLACE TEMP TABLE _donor_rows AS
SELECT * EXCLUDE (unit, status)
FROM _dwellings
WHERE status = 1 AND unit NOT IN (
    SELECT unit FROM audit.wdi_recipients SEMI JOIN (FROM audit.wdi_levels WHERE table_name = {table_name}) USING (step)
);
CREATE OR REPLACE TEMP TABLE _recipient_rows AS FROM _dwellings WHERE status IN (3, 4);

-- rowid, because numbering the rows would put their staging on one thread.
CREATE OR REPLACE TEMP VIEW _donors AS SELECT rowid AS id, * FROM _donor_rows;
CREATE OR REPLACE TEMP VIEW _recipients AS SELECT rowid AS id, * FROM _recipient_rows;
CREATE OR REPLACE TEMP TABLE _waiting AS SELECT * EXCLUDE (unit) FROM _recipients;
CREATE OR REPLACE TEMP TABLE _matches (id BIGINT, donor BIGINT, level INTEGER, matched_keys INTEGER)

-- name: match
-- One round. In each group the recipients, in random order, are dealt to the free donors, the least used first.
-- No donor is dealt more than the most used of them has left, so the cap holds within a level too.
INSERT INTO _matches
WITH groups AS MATERIALIZED (
    SELECT CAST(row_number() OVER () AS INTEGER) AS number, *
    FROM (SELECT count(*) AS waiting, {keys} FROM _waiting WHERE {pattern} GROUP BY ALL)
),
donors AS MATERIALIZED (
    SELECT number, id, uses, row_number() OVER (PARTITION BY number ORDER BY uses, luck) - 1 AS turn
    FROM (
        SELECT number, id, luck, CAST(coalesce(uses, 0) AS INTEGER) AS uses
        FROM _donors AS d
        JOIN groups AS r ON {same_keys}
        LEFT JOIN (SELECT donor AS id, count(*) AS uses FROM _matches GROUP BY donor) USING (id)
    )
    -- Tied to the group, or DuckDB filters first, expects few donors, and builds its hash table from all of them.
    WHERE CASE WHEN number > 0 THEN uses < {max_uses} END
),
open AS (
    SELECT r.*, free, rounds
    FROM groups AS r
    JOIN (SELECT number, count(*) AS free, {max_uses} - max(uses) AS rounds FROM donors GROUP BY number) USING (number)
    WHERE {enough}
),
recipients AS (
    SELECT number, id, free, rounds,
        row_number() OVER (PARTITION BY number ORDER BY hash(xor(luck, hash({level})))) - 1 AS place
    FROM (FROM _waiting WHERE {pattern}) AS r
    JOIN open AS d ON {same_keys}
)
SELECT r.id, d.id, {level}, {matched_keys}
FROM (SELECT number, id, place % free AS turn FROM recipients WHERE place // free < rounds) AS r
JOIN donors AS d USING (number, turn)

-- name: served
DELETE FROM _waiting WHERE id IN (SELECT id FROM _matches)

-- name: open_group
-- The recipient's group passed the test of supply in an earlier round, and stays open.
EXISTS (
    FROM (FROM _recipients SEMI JOIN (FROM _matches WHERE level = {level}) USING (id) WHERE {pattern}) AS d
    WHERE {same_keys}
)

-- name: bar_invalid
DELETE FROM _donor_rows
WHERE rowid IN (SELECT p.id FROM (SELECT id, {keys} FROM _donors) AS p JOIN {table} AS t ON {rows} WHERE {invalid})

-- name: patterns
-- Which of a level's keys the waiting recipients know. Those who know more go first.
SELECT known
FROM (SELECT DISTINCT CAST([{known}] AS BOOLEAN[]) AS known FROM _waiting)
ORDER BY len(list_filter(known, lambda has: has)) DESC, known DESC

-- name: unserved
-- Why the last level left a recipient of this pattern waiting, and what to loosen.
INSERT INTO _unserved
SELECT id,
    CASE WHEN found THEN concat('every donor', {having}, ' has served ', {max_uses}, ' times; raise max_uses', $or_widen)
        ELSE concat('there is no donor', {having}, $widen) END
FROM (FROM _waiting WHERE {pattern}) AS r
LEFT JOIN (SELECT DISTINCT true AS found, {keys} FROM _donors) AS d ON {same_keys}

-- name: bad_status
SELECT count(*) AS count, min({unit} || ' has ' || coalesce({text}, 'NULL'), 3) AS examples
FROM {table} AS t
WHERE NOT coalesce({text} IN ('1', '2', '3', '4', '5'), false)

-- name: other_status
SELECT count(*)
FROM (SELECT {status} AS status, {keys} FROM {dwellings} AS d) AS p
JOIN {table} AS t ON {rows}
WHERE p.status <> {same}
