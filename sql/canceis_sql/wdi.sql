-- Whole dwelling imputation: a dwelling that did not respond gets the whole record of a like one that did.
-- A dwelling's status is 1 a good response (a donor), 2 a usable one (neither gives nor takes), 3 nonresponse or
-- 4 a last resort response, such as a head count alone (both recipients), or 5 out of scope.
-- A level is a list of matching keys, by default one fewer than the level before,
-- down to the user's `must_match` keys, which hold at every level. The user's `keep` columns, the status and the
-- dwelling key stay the recipient's; all other columns are copied.
--
-- Reads the dwelling table and each table under it, such as the persons. Makes rows of audit.changes, which the store
-- then applies to those tables, audit.wdi_recipients and audit.outcomes. Its work tables:
--   _donors, _recipients  id, the dwelling key as k0 ..., the matching keys as g0 ... (NULL if not known), and luck,
--                         a random number from the seed and the key. A recipient also has unit, its key as text. Dwellings
--                         that agree on every matching key, of any level, are of one `kind`
--   _waiting              the recipients that have no donor yet
--   _dealt                one round's recipients, each with its donor, or NULL if it must wait for the next
--   _matches              a recipient's id, its donor's id, the level, and on how many keys they matched
--   _pairs                the same, with the recipient's dwelling key as r0 ... and the donor's as d0 ...
-- {table} is one of the user's tables. {recipients_rows} joins its rows `r` to the recipient of the pair `p`,
-- {donors_rows} its rows `d` to the donor, and {own_rows} its rows `t` to the dwelling `p`.

-- 1. DONORS AND RECIPIENTS

-- name: unclassified
-- The step is refused if there are any.
SELECT count(*) AS count, min({unit} || ' has ' || coalesce({status}, 'NULL'), 3) AS examples
FROM {table} AS t
WHERE NOT coalesce({status} IN ('1', '2', '3', '4', '5'), false);

-- name: other_status
-- A column further down that is named like the status is kept too, unless it ever differs from its dwelling's.
SELECT count(*) FROM {dwellings} AS p JOIN {table} AS t ON {own_rows} WHERE {status} <> {namesake};

-- name: stage
CREATE OR REPLACE TEMP VIEW _dwellings AS
SELECT *, hash(xor(hash(unit), hash({salt}))) AS luck, hash({all_keys}) AS kind
FROM (SELECT {unit} AS unit, CAST({status} AS TINYINT) AS status, {dwelling_key}, {matching_keys} FROM {table} AS t);

-- A dwelling that an earlier step copied whole is no response, whatever its status has become. Only a replay has any {withheld}.
CREATE OR REPLACE TEMP TABLE _donor_rows AS
SELECT * EXCLUDE (unit, status)
FROM _dwellings
WHERE status = 1 AND NOT ({withheld}) AND unit NOT IN (
    SELECT unit FROM audit.wdi_recipients SEMI JOIN (FROM audit.wdi_levels WHERE table_name = {table_name}) USING (step)
);
CREATE OR REPLACE TEMP TABLE _recipient_rows AS FROM _dwellings WHERE status IN (3, 4);

-- rowid, because numbering the rows would put their staging on one thread.
CREATE OR REPLACE TEMP VIEW _donors AS SELECT rowid AS id, * FROM _donor_rows;
CREATE OR REPLACE TEMP VIEW _recipients AS SELECT rowid AS id, * FROM _recipient_rows;
CREATE OR REPLACE TEMP TABLE _waiting AS SELECT * EXCLUDE (unit, kind) FROM _recipients;
CREATE OR REPLACE TEMP TABLE _matches (id BIGINT, donor BIGINT, level INTEGER, matched_keys INTEGER);

-- name: bar_invalid
-- For each table. A donor with an invalid code in a copied column would hand it on, so it does not donate.
DELETE FROM _donor_rows
WHERE rowid IN (SELECT p.id FROM _donors AS p JOIN {table} AS t ON {own_rows} WHERE NOT ({valid_or_missing}));

-- 2. MATCHING. For each level, and each of its `patterns`: `match` and `served`, until all who were dealt have a donor.

-- name: patterns
-- A recipient matches on those of the level's keys that it knows. {known} says of each key whether it does.
-- Those who know more go first. Below, {has_pattern} picks out one pattern's recipients, {keys} are the keys that
-- they know, and {same_keys} says that `r` and `d` agree on them all.
SELECT pattern
FROM (SELECT DISTINCT CAST([{known}] AS BOOLEAN[]) AS pattern FROM _waiting)
ORDER BY len(list_filter(pattern, lambda known: known)) DESC, pattern DESC;

-- name: match
-- One round. A group is the recipients and donors that agree on the keys. Its recipients, in random order, are shared
-- among the kinds of donor in proportion to their numbers, however much each kind has served: or else those who lack a
-- key would get the values that others had not asked for. Within a kind they are dealt like cards to the free donors,
-- the least used first. No donor serves more than $max_uses times in the whole step.
-- r and d are only the two sides of {same_keys}. A group needs over $min_ratio free donors for each recipient.
CREATE OR REPLACE TEMP TABLE _dealt AS
WITH groups AS MATERIALIZED (
    SELECT CAST(row_number() OVER () AS INTEGER) AS group_id, *
    FROM (SELECT count(*) AS waiting, bit_xor(luck) AS group_luck, {keys} FROM _waiting WHERE {has_pattern} GROUP BY ALL)
),
donors AS MATERIALIZED (
    SELECT group_id, kind, id, luck, CAST(coalesce(uses, 0) AS INTEGER) AS uses
    FROM _donors AS d
    JOIN groups AS r ON {same_keys}
    LEFT JOIN (SELECT donor AS id, count(*) AS uses FROM _matches GROUP BY donor) USING (id)
),
-- The deal goes round a kind's free donors only as often as the most used of them can bear.
kinds AS MATERIALIZED (
    SELECT group_id, kind, min(luck) AS luck, count(*) AS donors, count(IF(uses < $max_uses, 1, NULL)) AS free,
        $max_uses - max(IF(uses < $max_uses, uses, 0)) AS laps
    FROM donors
    GROUP BY group_id, kind
    HAVING free > 0
),
supply AS (SELECT group_id, CAST(sum(donors) AS BIGINT) AS total, sum(free) AS all_free FROM kinds GROUP BY group_id),
begun AS (
    SELECT group_id
    FROM (FROM _recipients SEMI JOIN (FROM _matches WHERE level = $level) USING (id) WHERE {has_pattern}) AS d
    JOIN groups AS r ON {same_keys}
),
-- A group with too few donors waits for the next level, if there is one. One that has begun at this level goes on.
open_groups AS (
    SELECT *, CAST(hash(group_luck) >> 1 AS BIGINT) % total AS start
    FROM groups JOIN supply USING (group_id)
    WHERE all_free > $min_ratio * waiting OR $last_level OR group_id IN (FROM begun)
),
queue AS (
    SELECT group_id, id,
        row_number() OVER (PARTITION BY group_id ORDER BY hash(xor(luck, hash(CAST($level AS INTEGER))))) - 1 AS place
    FROM (FROM _waiting WHERE {has_pattern}) AS r
    JOIN open_groups AS d ON {same_keys}
),
-- A systematic sample from a random start: a kind serves the places from `first` to just before `beyond`.
shares AS MATERIALIZED (
    SELECT group_id, kind, free, laps,
        ((running - donors) * waiting + start) // total AS first, (running * waiting + start) // total AS beyond
    FROM (
        SELECT *, CAST(sum(donors) OVER (PARTITION BY group_id ORDER BY luck, kind ROWS UNBOUNDED PRECEDING) AS BIGINT) AS running
        FROM kinds JOIN open_groups USING (group_id)
    )
    WHERE beyond > first
),
places AS (
    SELECT group_id, kind, place, CASE WHEN (place - first) // free < laps THEN (place - first) % free END AS turn
    FROM (SELECT *, unnest(range(first, beyond)) AS place FROM shares)
),
turns AS (
    SELECT group_id, kind, id AS donor, row_number() OVER (PARTITION BY group_id, kind ORDER BY uses, luck) - 1 AS turn
    FROM donors SEMI JOIN shares USING (group_id, kind)
)
SELECT id, donor FROM queue JOIN places USING (group_id, place) LEFT JOIN turns USING (group_id, kind, turn);

-- name: served
INSERT INTO _matches SELECT id, donor, {level}, {matched} FROM _dealt WHERE donor IS NOT NULL;
DELETE FROM _waiting WHERE id IN (SELECT id FROM _dealt WHERE donor IS NOT NULL);

SELECT count(*) FROM _dealt WHERE donor IS NULL;

-- name: unresolved
-- For each pattern that still waits after the last level. Such a dwelling stays as it is, and is told what to loosen.
-- {with_values} spells out its keys, and {group} is its keys of the first level as text.
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, unit, {group} AS imputation_group, 1 AS size, 'unresolved' AS status,
    CASE WHEN has_donors
        THEN concat('every donor', {with_values}, ' has served ', $max_uses, ' times; raise max_uses', ', or ' || $remedy)
        ELSE concat('there is no donor', {with_values}, '; ', coalesce($remedy, 'give some dwellings status 1'))
    END AS reason
FROM (FROM _recipients SEMI JOIN _waiting USING (id) WHERE {has_pattern}) AS r
LEFT JOIN (SELECT DISTINCT true AS has_donors, {keys} FROM _donors) AS d ON {same_keys};

-- 3. COPYING. Each list of values holds a row's cells of $columns as text, and {unit} and {member} are its keys.

-- name: pairs
-- {replaced_keys} names each matching key that the recipient knew and that the donor's value will overwrite.
CREATE OR REPLACE TEMP TABLE _pairs AS
SELECT m.id, r.unit, {donor} AS donor, level, matched_keys, {both_dwelling_keys},
    list_filter(CAST([{replaced_keys}] AS VARCHAR[]), lambda key: key IS NOT NULL) AS replaced_keys
FROM _matches AS m
JOIN _recipients AS r ON r.id = m.id
JOIN _donors AS d ON d.id = m.donor;

-- name: copy_dwelling
-- In the dwelling's own row, each copied cell takes the donor's value, even if the recipient had reported one.
INSERT INTO audit.changes BY NAME
WITH cells AS (
    SELECT p.unit, p.donor, unnest($columns) AS variable,
        unnest([{recipients_values}]) AS old_value, unnest([{donors_values}]) AS new_value
    FROM _pairs AS p
    JOIN {table} AS r ON {recipients_rows}
    JOIN {table} AS d ON {donors_rows}
)
SELECT $step AS step, $table_name AS table_name, *, 'replaced' AS reason, 'update' AS operation
FROM cells
WHERE old_value IS DISTINCT FROM new_value;

-- name: remove_rows
-- In each table under the dwelling, all the recipient's rows go, cell by cell ...
INSERT INTO audit.changes BY NAME
SELECT $step AS step, $table_name AS table_name, {unit} AS unit, {member} AS member, unnest($columns) AS variable,
    unnest([{recipients_values}]) AS old_value, 'replaced' AS reason, 'delete' AS operation, p.donor
FROM _pairs AS p
JOIN {table} AS r ON {recipients_rows};

-- name: add_rows
-- ... and all the donor's come, under the recipient's dwelling key. In {new_values} a kept column is not the donor's:
-- it comes from the recipient's row `r` with the same member key, or failing that row, from a `kept_value`.
INSERT INTO audit.changes BY NAME
SELECT $step AS step, $table_name AS table_name, {unit} AS unit, {member} AS member, unnest($columns) AS variable,
    unnest([{new_values}]) AS new_value, 'replaced' AS reason, 'insert' AS operation, p.donor, {donor_member} AS donor_member
FROM _pairs AS p
JOIN {table} AS d ON {donors_rows}
LEFT JOIN {table} AS r ON {replaced_row}
{kept_values};

-- name: kept_value
-- One of {kept_values}, for each kept column and each table that has it: the value that all the recipient's rows share.
LEFT JOIN (
    SELECT p.unit, CASE WHEN min({value}) = max({value}) AND count({value}) = count(*) THEN min({value}) END AS value
    FROM _pairs AS p
    JOIN {table} AS r ON {recipients_rows}
    GROUP BY p.unit
) AS {name} ON {name}.unit = p.unit;

-- 4. AUDIT, while the tables still hold the recipients' own rows.

-- name: audit_recipients
-- Whether the copy changed a head count that was reported, which moves the population. {table} holds the persons.
INSERT INTO audit.wdi_recipients
WITH counted AS (FROM _pairs WHERE $has_persons),
before AS (SELECT p.unit, count(*) AS persons FROM counted AS p JOIN {table} AS r ON {recipients_rows} GROUP BY ALL),
after AS (SELECT p.unit, count(*) AS persons FROM counted AS p JOIN {table} AS d ON {donors_rows} GROUP BY ALL),
-- A last resort response may give only a number. {agreement} is how often each numeric column of the donors equals
-- their persons, and one that mostly does is taken for a head count.
head_counts AS (
    SELECT unnest(CAST($numeric AS VARCHAR[])) AS variable, unnest(CAST([{agreement}] AS DOUBLE[])) AS agreement
    FROM _pairs AS p
    JOIN after USING (unit)
    JOIN {dwellings} AS d ON {donors_dwelling}
),
-- The window spans all steps, since a count that an earlier one imputed was not reported.
reported_count_replaced AS (
    FROM audit.changes
    WHERE table_name = $dwellings_name AND variable IN (SELECT variable FROM head_counts WHERE agreement >= 0.8)
    QUALIFY step = $step AND old_value IS NOT NULL
        AND NOT bool_or(reason IN ('missing', 'invalid', 'inconsistent')) OVER (PARTITION BY unit, variable)
)
SELECT $step, p.unit, p.level, p.matched_keys, p.replaced_keys,
    IF($has_persons, coalesce(before.persons, 0), NULL), IF($has_persons, coalesce(after.persons, 0), NULL),
    (before.persons IS NOT NULL AND before.persons IS DISTINCT FROM after.persons)
        OR p.unit IN (SELECT unit FROM reported_count_replaced) AS head_count_changed
FROM _pairs AS p
LEFT JOIN before USING (unit)
LEFT JOIN after USING (unit);

-- name: imputed
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, r.unit, {group} AS imputation_group, 1 AS size, 'imputed' AS status, donor, level
FROM _recipients AS r
JOIN _pairs USING (id);

-- name: warnings
SELECT (SELECT count(*) FROM _waiting) AS unresolved,
    count(*) FILTER (head_count_changed) AS head_counts, count(*) FILTER (matched_keys = 0) AS no_key
FROM audit.wdi_recipients
WHERE step = $step;

-- name: first_pairs
CREATE OR REPLACE TEMP TABLE _first_pairs AS FROM _pairs ORDER BY r0, unit LIMIT 5000;

-- name: looks_like_geography
-- A copied matching key that nests with a kept place, as areas do, would move dwellings. That too gets a warning.
WITH sample AS (
    SELECT {key} AS key, {place} AS place
    FROM _first_pairs AS p
    JOIN {table} AS r ON {recipients_rows}
)
SELECT count(*) = count(key) AND least(count(DISTINCT key), count(DISTINCT place)) > 1
    AND count(DISTINCT (key, place)) = greatest(count(DISTINCT key), count(DISTINCT place))
    AND count(*) >= 10 + 2 * count(DISTINCT (key, place))
FROM sample;

-- name: broken_by_kept
-- After the copying, with the edits that name a kept column run as in records.sql.
WITH faulty AS (
    SELECT {dwelling} AS unit FROM _units AS u WHERE id IN (SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse)
)
SELECT count(*) FROM audit.outcomes WHERE step = $step AND unit IN (FROM faulty) AND donor NOT IN (FROM faulty)
