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
