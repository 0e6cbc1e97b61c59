-- A workbook's cells on their way from _sheet to _text (text_files.sql); and, last, dates on their way out to a sheet.
-- _sheet has each column's {text} and, at need, its exact {number}, its reading as a {boolean} and the reader's {detail}.

-- name: exact_number
-- The reader rounds numbers to nine decimals as it makes them text, and spells out the largest.
CASE WHEN ({number} <> TRY_CAST({text} AS DOUBLE) AND abs({number} - TRY_CAST({text} AS DOUBLE)) <= 1e-9)
        OR CASE WHEN abs({number}) BETWEEN 1e38 AND 1.79e308 THEN {text} = CAST(CAST({number} AS BIGNUM) AS VARCHAR) END
    THEN CAST({number} AS VARCHAR) ELSE {text} END

-- name: days
-- The days in a cell that is formatted as a date or a time. OpenDocument writes a duration as PT40H30M00S.
CASE WHEN contains({detail}, 'got ''DateTime(') THEN TRY_CAST(regexp_extract({detail}, 'value: ([^,]*)', 1) AS DOUBLE)
    WHEN contains({detail}, 'got ''DurationIso(') THEN if(contains({detail}, '-'), -1, 1) * (
        coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)D', 1) AS DOUBLE), 0) * 86400
        + coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)H', 1) AS DOUBLE), 0) * 3600
        + coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)M', 1) AS DOUBLE), 0) * 60
        + coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)S', 1) AS DOUBLE), 0)
    ) / 86400 END

-- name: kind_of_times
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

-- name: time
-- A duration as hours, minutes and seconds; a code in a cell that is formatted as a date or a time as its number.
CASE WHEN {days} IS NULL THEN {text}
    WHEN abs({days}) < 400000 AND regexp_matches({detail}, 'TimeDelta|DurationIso')
        OR ({kind} = 'durations' AND {days} > -1 AND {days} < 60)
        OR ({kind} = 'other' AND {days} > 0 AND {days} < 1)
        THEN CAST(to_milliseconds(CAST(round({days} * 86400000) AS BIGINT)) AS VARCHAR)
    WHEN {kind} = 'times' AND {days} >= 0 AND {days} <= 1 THEN {text}
    WHEN {days} BETWEEN -99 AND 0 OR {days} IN (-999, -9999) OR {days} >= 2958466
        OR ({kind} <> 'other' AND {days} % 1 = 0 AND {days} < 10000)
        THEN regexp_replace(CAST({days} AS VARCHAR), '\.0$', '')
    ELSE {text} END

-- name: typed_code
-- A text cell such as 47.10 in a column of codes. Amounts that were saved as text differ in size, and not in decimals.
WITH figures AS (
    SELECT trim({text}) AS cell, {boolean} IS NOT NULL AS is_number, regexp_matches(cell, $typed) AND NOT is_number AS typed
    FROM _sheet
    WHERE regexp_full_match(cell, '-?[0-9]+(\.[0-9]+|[eE][0-9]+)?')
)
SELECT min(cell) FILTER (typed)
FROM figures
HAVING bool_or(typed AND NOT contains(cell, '.'))
    OR (count(DISTINCT length(split_part(cell, '.', 1))) = 1 AND NOT bool_or(regexp_matches(cell, '^-|^0\.|\.0+$'))
        AND (NOT bool_or(is_number) OR count(DISTINCT cell) > count(DISTINCT TRY_CAST(cell AS DOUBLE))))

-- name: days_to_write
-- A sheet counts days, to the millisecond and up to the year 9999. Any other date or duration is text.
CASE WHEN {value} IS NULL THEN struct_pack(days := CAST(NULL AS DOUBLE), text := CAST(NULL AS VARCHAR))
    WHEN NOT {finite} OR epoch({value}) / 86400 < {low} OR epoch({value}) / 86400 >= 2932897
        THEN struct_pack(days := NULL, text := CAST({value} AS VARCHAR))
    WHEN epoch_us({value}) % 1000 <> 0 THEN struct_pack(days := NULL, text := CAST({value} AS VARCHAR))
    ELSE struct_pack(days := epoch({value}) / 86400 + {shift}, text := NULL) END
