-- Each cell as it is now, as it was loaded, and as the last export left it; and whether it is due to be written.
CREATE OR REPLACE TEMP TABLE _compared AS
SELECT row_number() OVER (ORDER BY {keys}) AS id,
    p.here IS NOT NULL AS is_new,
    r.here IS NOT NULL AS is_loaded,
    w.cells IS NOT NULL AS is_ours,
    -- No export has seen the row absent, so it must be there.
    p.here IS NOT NULL AND r.here IS NOT NULL AND (w.here IS NULL OR w.cells IS NOT NULL) AS is_expected,
    {columns}
FROM {processing} AS p
FULL JOIN {loaded} AS r USING ({keys})
FULL JOIN (
    SELECT true AS here, {recorded_keys}, cells
    FROM audit.written_back AS w
    WHERE target = $target AND table_name = $table_name AND responses = $responses
) AS w USING ({keys})
WHERE p.here IS NULL OR r.here IS NULL OR w.here OR {differs}
