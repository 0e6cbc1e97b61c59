CASE WHEN regexp_full_match({text}, '[-+]?[0-9]{1,18}') AND NOT list_contains(CAST([{missing}] AS VARCHAR[]), {text})
    THEN replace(CAST(CAST({text} AS DECIMAL(18, 0)) * CAST({unit} AS DECIMAL(19, {places})) AS VARCHAR), '.', {mark})
    ELSE {text} END
