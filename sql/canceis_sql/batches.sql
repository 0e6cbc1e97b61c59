-- Batches: the records that a kernel is to work on, with those of one size together.
-- Reads the units that a method names. Makes _queued.

-- name: queue
-- The {units} are (id, size).
CREATE OR REPLACE TEMP TABLE _queued AS
SELECT id, (row_number() OVER by_size - 1) // {batch} AS batch, (row_number() OVER by_size - 1) % {batch} AS slot
FROM ({units})
WINDOW by_size AS (ORDER BY size, id)
