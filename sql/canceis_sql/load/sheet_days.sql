-- The days in a cell that is formatted as a date or a time. OpenDocument writes a duration as PT40H30M00S.
CASE WHEN contains({detail}, 'got ''DateTime(') THEN TRY_CAST(regexp_extract({detail}, 'value: ([^,]*)', 1) AS DOUBLE)
    WHEN contains({detail}, 'got ''DurationIso(') THEN if(contains({detail}, '-'), -1, 1) * (
        coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)D', 1) AS DOUBLE), 0) * 86400
        + coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)H', 1) AS DOUBLE), 0) * 3600
        + coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)M', 1) AS DOUBLE), 0) * 60
        + coalesce(TRY_CAST(regexp_extract({detail}, '([0-9.]+)S', 1) AS DOUBLE), 0)
    ) / 86400 END
