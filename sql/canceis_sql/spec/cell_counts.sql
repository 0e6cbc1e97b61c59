WITH unparsed AS (
    FROM audit.unparsed WHERE table_name = $table_name AND variable = $variable AND NOT list_contains($missing_words::VARCHAR[], value)
)
SELECT count(*) FILTER ({valid}) AS valid,
    count(*) FILTER ({missing}) - (SELECT count(*) FROM unparsed) AS missing,
    count(*) FILTER (NOT ({missing}) AND NOT ({valid})) + (SELECT count(*) FROM unparsed) AS invalid
FROM {table} AS t
