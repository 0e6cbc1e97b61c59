-- The stretch of the line that holds each batch's recipients and their candidates, and the first seat in it.
WITH batches AS (
    SELECT batch, count(*) AS recipients, min(low) AS low, max(high) AS high FROM _windows WHERE batch IS NOT NULL GROUP BY batch
)
SELECT b.batch, recipients, b.low, b.low + count(*) FILTER (seat < b.low) AS start, b.high + count(*) FILTER (seat <= b.high) AS stop
FROM batches AS b, _windows
GROUP BY b.batch, recipients, b.low, b.high
ORDER BY b.batch
