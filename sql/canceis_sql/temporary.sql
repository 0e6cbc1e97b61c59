-- The caller's temporary objects, which hide permanent ones from them but not from a procedure.
(
    SELECT list(json_object('name', _name, 'kind', _kind))
    FROM (
        SELECT _t.table_name AS _name, 'table' AS _kind FROM duckdb_tables() AS _t WHERE _t.temporary
        UNION ALL
        SELECT _v.view_name, 'view' FROM duckdb_views() AS _v WHERE _v.temporary AND NOT _v.internal
        UNION ALL
        SELECT _f.function_name, _f.function_type
        FROM duckdb_functions() AS _f
        WHERE ({calls_macros}) AND _f.database_name = 'temp'
    )
)
