-- The NIM's guide: a provisional value for each missing cell, which donors are then matched against.
-- It comes from a column, or from models that are fitted to the step's own records.
-- Reads _units, _members, _failures, _nonresponse and _imputed_before. Makes _guided. Its last check reads _actions.

-- name: from_column
-- The {guide} column's value, wherever a variable's {cell} is missing.
SELECT id, {position} AS position, {guide} AS value FROM {rows} WHERE {cell} IS NULL AND {asked} AND {guide} IS NOT NULL

-- name: choose_units
-- The whole units that the model sees: a sample to learn from, and those that are {wanted}, as for a cell to guide.
-- Only the luckiest {share} of the units need be sorted for the sample.
CREATE OR REPLACE TEMP TABLE _guided AS
WITH wanted AS (SELECT DISTINCT {unit_keys}, true AS lacking FROM _units WHERE id IN ({wanted})),
units AS (
    SELECT {unit_keys}, min(id) AS unit_id, sum(greatest(size, 1)) AS rows, luck, lacking IS true AS lacking, lucky
    FROM (SELECT *, md5_number_lower(concat({salt}, {unit})) AS luck, luck / 2e0 ^ 64 <= {share} AS lucky FROM _units AS u)
    LEFT JOIN wanted USING ({unit_keys})
    WHERE lucky OR wanted.lacking
    GROUP BY ALL
)
SELECT * EXCLUDE (lucky),
    lucky AND sum(rows) OVER (ORDER BY luck, unit_id) - rows < {sample} AS sampled,
    CASE WHEN lacking THEN sum(rows * lacking::INTEGER) OVER (ORDER BY unit_id) // {sample} END AS batch
FROM units;

SELECT sum(rows) >= {sample} FROM _guided WHERE sampled

-- name: group_code
-- A number that stands for a group's value, and that a DOUBLE holds exactly.
CAST(md5_number_lower(CAST({column} AS VARCHAR)) >> 12 AS DOUBLE)

-- name: roster
-- A row for each member, unit after unit. A record that fails an edit, was imputed before or has an outlier teaches nothing.
SELECT unit_id, id, {position} AS position, CAST(luck >> 1 AS BIGINT) AS luck,
    id NOT IN (SELECT id FROM _failures WHERE NOT soft UNION ALL FROM _imputed_before) AS observed, {columns}
FROM _guided
JOIN _units AS u USING ({unit_keys})
{members}
WHERE {chosen}
ORDER BY unit_id, position

-- name: rare_codes
-- After the search: of a member's variable, the cells for which a rare code was drawn, and those that were given one.
WITH rare AS (
    SELECT code FROM (SELECT {code} AS code, count({code}) AS reported FROM _members GROUP BY 1)
    QUALIFY reported < $rare * sum(reported) OVER ()
),
changes AS (SELECT id, unnest(action.changes) AS cell FROM _actions WHERE action.chosen)
SELECT count(*) FILTER (p.code IN (FROM rare)) AS drawn, count(*) FILTER (cell.{field} IN (FROM rare)) AS given
FROM _provisional AS p
JOIN changes AS c ON c.id = p.id AND cell.position = p.position AND cell.variable = $variable
