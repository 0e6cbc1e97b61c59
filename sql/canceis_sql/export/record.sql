INSERT INTO audit.written_back
SELECT $target, $table_name, $responses, key, CASE WHEN is_new THEN map_from_entries(cells) END
FROM (
    SELECT is_new, is_loaded, map_from_entries([{keys}]) AS key,
        list_filter(CAST([{cells}] AS STRUCT(variable VARCHAR, value VARCHAR)[]), lambda cell: cell IS NOT NULL) AS cells
    FROM _compared
)
WHERE is_new <> is_loaded OR is_new AND len(cells) > 0
