SELECT {keys},
    CASE WHEN r.{first_key} IS NULL THEN 'insert' WHEN p.{first_key} IS NULL THEN 'delete' ELSE 'update' END AS _operation,
    {columns}
FROM {processing} AS p
FULL JOIN ({responses}) AS r USING ({keys})
WHERE r.{first_key} IS NULL OR p.{first_key} IS NULL OR {differs}
