-- The cells that the `blank` rows of the failed rules distrust. A row gives a fixed position (0 for the unit's own
-- cells), or which of the rule's variable positions it follows, or neither to mean every member.
CREATE OR REPLACE TEMP TABLE _blanks AS
SELECT DISTINCT id, position, variable
FROM (
    SELECT id, b.variable, u.size,
        unnest(CASE WHEN coalesce(b.fixed, b.follows) IS NULL THEN range(1, u.size + 1)
            ELSE [coalesce(b.fixed, f.positions[b.follows])] END) AS position
    FROM _failures AS f
    JOIN (
        SELECT unnest(CAST($rows AS STRUCT(rule INTEGER, variable INTEGER, fixed INTEGER, follows INTEGER)[]), recursive := true)
    ) AS b USING (rule)
    JOIN _units AS u USING (id)
)
WHERE position <= size
