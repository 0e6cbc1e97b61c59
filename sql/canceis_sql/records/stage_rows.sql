CREATE OR REPLACE TEMP TABLE _rows AS
SELECT {keys}, bool_or(holds) AS taken, bool_or(holds) AND NOT bool_and(holds) AS split
FROM (SELECT {named_keys}, CAST({condition} AS BOOLEAN) AS holds FROM {tables})
GROUP BY {keys}
