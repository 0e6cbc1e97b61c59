-- A truth deck: damages at random the cells of units that pass, so that an imputation can be scored against them.
-- Reads _units, _members, _failures, _nonresponse and _imputed_before. Makes _unfit, the changes and audit.outcomes.

-- name: unfit
CREATE OR REPLACE TEMP TABLE _unfit AS
SELECT id FROM _failures UNION ALL SELECT id FROM _nonresponse UNION ALL SELECT id FROM _imputed_before
UNION ALL SELECT id FROM _units WHERE size > $largest_edited;

-- name: damage
-- For each variable, with its value as {text}. A share {blank} is blanked, and a share {corrupt} gets another's value.
WITH cells AS (
    SELECT id, {position} AS position, {text} AS text,
        md5_number_lower(concat({salt}, {unit}, chr(31), {position})) AS luck,
        row_number() OVER (ORDER BY id, {position}) - 1 AS turn
    FROM {rows}
    WHERE id NOT IN (SELECT id FROM _unfit) AND {text} IS NOT NULL AND {asked}
),
hit AS (
    SELECT *, (luck >> 32) / 4294967296 AS share, (luck & 4294967295) % (SELECT count(*) FROM cells) AS other
    FROM cells
    WHERE share < {blank} + {corrupt}
)
SELECT hit.id, 1 AS number, true AS chosen, {variable} AS variable, hit.position, NULL AS donor, NULL AS donor_position,
    CASE WHEN share >= {blank} THEN {wrong} END AS value
FROM hit
JOIN cells ON cells.turn = hit.other;

-- name: wrong_pointer
-- Another's code is taken as it is. Another's line could name nobody here, so it becomes that of some other member.
CASE WHEN list_contains(CAST([{codes}] AS VARCHAR[]), cells.text) THEN cells.text ELSE coalesce((
    SELECT arg_min({key}, md5_number_lower(concat(hit.luck, chr(31), m.position)))
    FROM {rows}
    WHERE u.id = hit.id AND m.position <> hit.position AND {key} <> hit.text
), hit.text) END

-- name: audit_units
INSERT INTO audit.outcomes BY NAME
SELECT $step AS step, {unit} AS unit, size,
    CASE WHEN id IN (SELECT id FROM _cells) THEN 'failed' ELSE 'passed' END AS status
FROM _units AS u
WHERE id NOT IN (SELECT id FROM _unfit);
