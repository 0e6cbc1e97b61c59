-- The cells of one variable that the deck damages: blanked, or given the value of another passed record.
WITH cells AS (
    SELECT id, {position} AS position, {text} AS text,
        md5_number_lower(concat({salt}, {unit}, chr(31), {position})) AS luck,
        row_number() OVER (ORDER BY id, {position}) - 1 AS turn
    FROM {rows}
    WHERE id NOT IN (SELECT id FROM _unfit) AND {text} IS NOT NULL
),
hit AS (
    SELECT *, (luck >> 32) / 4294967296 AS share, (luck & 4294967295) % (SELECT count(*) FROM cells) AS other
    FROM cells
    WHERE share < {blank} + {corrupt}
)
SELECT hit.id, 1 AS number, true AS chosen, {variable} AS variable, hit.position, NULL AS donor, NULL AS donor_position,
    CASE WHEN share >= {blank} THEN cells.text END AS value
FROM hit
JOIN cells ON cells.turn = hit.other
