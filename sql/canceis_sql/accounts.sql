-- What the methods on sums share. Reads _units. Makes _usual.

-- name: decimals
-- Those that a floating column needs: up to four, or any number, which is 99.
max(CASE WHEN {x} = round({x}) THEN 0 WHEN {x} = round({x}, 1) THEN 1 WHEN {x} = round({x}, 2) THEN 2
    WHEN {x} = round({x}, 3) THEN 3 WHEN {x} = round({x}, 4) THEN 4 WHEN {x} IS NOT NULL THEN 99 END)

-- name: sample
-- The records from which it is learned what shares, zeros and round amounts are usual. The few wrong ones do no harm.
CREATE OR REPLACE TEMP TABLE _usual AS
WITH chosen AS (SELECT id FROM _units AS u WHERE size <= 30 ORDER BY md5_number_lower({key}), id LIMIT {most})
SELECT *, row_number() OVER (ORDER BY id) - 1 AS slot FROM _units SEMI JOIN chosen USING (id)
