-- The reader rounds numbers to nine decimals as it makes them text, and spells out the largest.
CASE WHEN ({number} <> TRY_CAST({text} AS DOUBLE) AND abs({number} - TRY_CAST({text} AS DOUBLE)) <= 1e-9)
        OR CASE WHEN abs({number}) BETWEEN 1e38 AND 1.79e308 THEN {text} = CAST(CAST({number} AS BIGNUM) AS VARCHAR) END
    THEN CAST({number} AS VARCHAR) ELSE {text} END
