-- The cells that were loaded as blanks because they did not fit their column's type.
SELECT {words}
FROM (
    SELECT _canceis_id AS id, u.variable, u.value
    FROM (SELECT id AS _canceis_id, {keys} FROM _compared) AS t
    JOIN audit.unparsed AS u ON u.table_name = {table_name} AND u.unit = {unit} AND u.member IS NOT DISTINCT FROM {member}
) AS u
GROUP BY id
