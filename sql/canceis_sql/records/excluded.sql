-- `reason` is set where no donor could help.
CREATE OR REPLACE TEMP TABLE _excluded AS
SELECT id, bool_or(failed) AS failed, min(reason) AS reason
FROM (
    SELECT id, NOT soft AS failed, nullif(CAST($reasons AS VARCHAR[])[rule + 1], '') AS reason FROM _failures
    UNION ALL
    SELECT id, true, NULL FROM _nonresponse
    UNION ALL
    {others}
)
GROUP BY id
