-- In a column that has words, the reader rounds numbers to nine decimals as it makes them text.
CASE WHEN {number} <> TRY_CAST({text} AS DOUBLE) AND abs({number} - TRY_CAST({text} AS DOUBLE)) <= 1e-9
    THEN CAST({number} AS VARCHAR) ELSE {text} END
