-- A sheet counts days, to the millisecond and up to the year 9999. Any other date or duration is text.
CASE WHEN {value} IS NULL THEN struct_pack(days := CAST(NULL AS DOUBLE), text := CAST(NULL AS VARCHAR))
    WHEN NOT {finite} OR epoch({value}) / 86400 < {low} OR epoch({value}) / 86400 >= 2932897
        THEN struct_pack(days := NULL, text := CAST({value} AS VARCHAR))
    WHEN epoch_us({value}) % 1000 <> 0 THEN struct_pack(days := NULL, text := CAST({value} AS VARCHAR))
    ELSE struct_pack(days := epoch({value}) / 86400 + {shift}, text := NULL) END
