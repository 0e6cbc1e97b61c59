CASE WHEN regexp_full_match({text}, {pattern}) THEN TRY_CAST({value} AS {type}) END
