-- The stretch of the line that holds each batch's recipients and their candidates, and the first seat in it.
WITH batches AS (SELECT batch, min(low) AS low, max(high) AS high FROM _windows WHERE batch IS NOT NULL GROUP BY batch)
SELECT batch, b.low,
    b.low + (SELECT count(*) FROM _windows WHERE seat < b.low) AS start,
    b.high + (SELECT count(*) FROM _windows WHERE seat <= b.high) AS stop
FROM batches AS b
ORDER BY batch
