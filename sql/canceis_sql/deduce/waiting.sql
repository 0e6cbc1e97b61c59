CREATE OR REPLACE TEMP TABLE _waiting AS
SELECT id, (row_number() OVER by_size - 1) // {batch} AS batch, (row_number() OVER by_size - 1) % {batch} AS slot
FROM _units
WHERE id IN (SELECT id FROM _nonresponse UNION ALL SELECT id FROM _blanks) AND size <= {largest} AND {has_rows}
WINDOW by_size AS (ORDER BY size, id)
