-- What spec.rules holds: one rule's failures, straight from the processing tables.
WITH {relations}
SELECT {unit} AS unit, positions
FROM (
{failures}
) AS failures
