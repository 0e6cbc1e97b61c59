CASE WHEN regexp_full_match({text}, {pattern}) THEN TRY_CAST({text} AS {type}) END
