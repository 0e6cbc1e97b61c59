SELECT $table_name AS table_name,
    (SELECT count(*) FROM {table}) AS rows,
    {units} AS units,
    (SELECT count(*) FROM audit.duplicates WHERE table_name = $table_name) AS duplicates,
    (SELECT count(*) FROM audit.unparsed WHERE table_name = $table_name) AS unparsed
