SELECT CAST(min({value}) AS VARCHAR) FROM {rows} WHERE TRY({back}) IS DISTINCT FROM {value}
