-- Samples of a NIM step's records: to learn its weights from, before nim.sql, and to judge its balance, after outcome.sql.
-- Reads _units, _members, _excluded, _failures, _imputed_before, _waiting and _found. Makes _sound, _sampled and _donated.
-- The fitting is in canceis_db/methods/nim, whose balance.py writes audit.balance.
-- {luck} is `lot` of records.sql.

-- name: find_sound
-- The records to learn from: the donors, and with {blanks} also those that have blanks and nothing else wrong.
CREATE OR REPLACE TEMP VIEW _sound AS
SELECT id, size FROM _units
ANTI JOIN (
    FROM _excluded
    WHERE NOT {blanks} OR reason IS NOT NULL OR id IN (SELECT id FROM _failures UNION ALL FROM _imputed_before)
) USING (id);

SELECT count(*) AS records, coalesce(sum(greatest(size, 1)), 0) AS rows FROM _sound

-- name: choose_sound
CREATE OR REPLACE TEMP TABLE _sampled AS SELECT id, true AS sound FROM _sound WHERE {luck} < $share

-- name: add_rare
-- A sample could miss a rare flag with a large effect, so some records with a variable's rarest values join it.
INSERT INTO _sampled
WITH cells AS (SELECT id, {cell} AS value FROM {rows} WHERE {cell} IS NOT NULL),
rarest AS (SELECT value FROM cells GROUP BY value HAVING count(*) * $share < 50 ORDER BY count(*), value LIMIT 5)
SELECT id, true FROM _sound
WHERE id IN (SELECT id FROM cells SEMI JOIN rarest USING (value))
ORDER BY {luck}
LIMIT 100

-- name: add_recipients
-- Their blanks show which cells have to be predicted, and from which.
INSERT INTO _sampled SELECT id, false FROM _waiting ORDER BY {luck} LIMIT {most}

-- name: choose_donated
-- The changed cells of some recipients: enough for about {most} cells of each variable, which are `drawn`.
CREATE OR REPLACE TEMP TABLE _donated AS
WITH cells AS (SELECT id, variable, position, donor, donor_position FROM _found WHERE chosen AND donor IS NOT NULL),
counts AS (SELECT variable, count(*) AS imputed FROM cells GROUP BY variable),
marked AS (SELECT *, {luck} * imputed < {most} AS drawn FROM cells JOIN counts USING (variable))
FROM marked WHERE id IN (SELECT id FROM marked WHERE drawn);

INSERT INTO _sampled SELECT unnest([id, donor]), false FROM _donated

-- name: kind_of_link
-- A pointer's line number says nothing outside its unit.
CASE WHEN {value} IN ({codes}) THEN CAST({value} AS VARCHAR) WHEN {value} IS NOT NULL THEN 'a member' END

-- name: fetch
-- A row for each member of the sampled records, with the record's own cells beside the member's.
SELECT id, {position} AS position, sound, {columns}
FROM (SELECT id, bool_or(sound) AS sound FROM _sampled GROUP BY id)
JOIN _units AS u USING (id)
{members}
ORDER BY id, position
