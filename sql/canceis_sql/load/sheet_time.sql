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
