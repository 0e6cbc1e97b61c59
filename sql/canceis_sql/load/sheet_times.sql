-- Whether a column has durations, times of day or something else. Excel formats 8:30 as a time and 40:30 as a duration.
WITH cells AS (
    SELECT {text} AS text, {days} AS days, regexp_matches({detail}, 'TimeDelta|DurationIso') AS elapsed,
        contains({detail}, 'DurationIso') AS open_document,
        days IS NOT NULL AND (elapsed OR abs(days) < 60) AS short,
        days IS NULL AND regexp_full_match(text, $duration) AS written
    FROM _sheet
    WHERE trim(text) <> ''
)
SELECT CASE WHEN count(*) FILTER (short OR written) < count(*) FILTER (regexp_matches(text, '^[-+]?[0-9]') AND NOT (short OR written))
            OR 2 * count(*) FILTER (short OR written) < count(*) FILTER (NOT starts_with(text, '#')) / 2 THEN 'other'
        WHEN bool_or(elapsed OR (short AND (days >= 1 OR days < 0) AND days % 1 <> 0)) THEN 'durations'
        ELSE 'times' END AS kind,
    -- OpenDocument has no other form for a time of day, and those stay text.
    NOT bool_and(coalesce(open_document AND days >= 0 AND days < 1, false)) AS typed
FROM cells
