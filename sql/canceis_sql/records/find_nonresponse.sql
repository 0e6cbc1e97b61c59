INSERT INTO _nonresponse
SELECT id, position, cell.variable, CASE WHEN cell.missing THEN 'missing' ELSE 'invalid' END
FROM (SELECT id, {position} AS position, unnest([{cells}]) AS cell FROM {rows} WHERE {incomplete})
WHERE cell IS NOT NULL
