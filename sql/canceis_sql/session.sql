-- A procedure's call, from the macro that the user calls to the tidying up before the commit.
-- Reads the caller's settings, variables and temporary objects, which the procedure's own cursor does not share.
-- Makes one temporary macro for each procedure. Its {parameters}, {arguments} and the {structure} of its result come
-- from the Python signature, and {udf} is the function that starts the call.

-- name: procedure
-- The UDF gives a ticket until the work is done, so that the statement can be interrupted between two calls of it.
-- It hands back its error as data, so that the user's message carries no Python traceback.
CREATE OR REPLACE TEMP MACRO {procedure}({parameters}) AS TABLE
WITH RECURSIVE _call AS MATERIALIZED (
    SELECT {udf}(CAST(json_object(
        'procedure', {procedure_text},
        'arguments', json_object({arguments}),
        'database', current_database(),
        'variables', (SELECT list(_variable) FROM duckdb_variables() AS _variable),
        'settings', {settings},
        'temporary', {temporary}
    ) AS VARCHAR)) AS _answer
    UNION ALL
    SELECT {udf}(_answer) FROM _call WHERE prefix(_answer, '#')
)
SELECT unnest(
    from_json(CASE WHEN (_answer ->> 'error') IS NULL THEN _answer -> 'rows' ELSE error(_answer ->> 'error') END, {structure}),
    max_depth := 2
)
FROM _call
WHERE NOT prefix(_answer, '#')

-- name: temporary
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

-- name: names_no_file
-- One of the tests in {calls_macros}: a file reaches no macro.
NOT regexp_matches(CAST({source} AS VARCHAR), '(?i)^[^(]*\.(csv|tsv|tab|txt|gz|dat|parquet|xlsx|sav|dta|sas7bdat)$')

-- name: progress
-- DuckDB's progress is read for our own bar, and never printed.
SET enable_progress_bar_print = false;
SET enable_progress_bar = {watched}

-- name: decoy
-- Stands where the caller has a temporary object. Once armed, it fails whatever statement is bound to it.
CREATE TEMP {kind} {name}{parameters} AS {opening}(
    FROM range(CASE WHEN getvariable('_canceis_armed') THEN error({marker}) ELSE 0 END)
)

-- name: work_tables
SELECT table_name FROM duckdb_tables() WHERE temporary
