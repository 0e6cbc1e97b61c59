-- A stored procedure: a table macro around a UDF that works on a cursor of its own.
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
