-- A household's vector has a code for each cell, 0 where it is missing; its mask has ones over the other cells.
CREATE OR REPLACE TEMP TABLE _vectors AS
SELECT id, u.size, is_donor, prefix, prefix_mask,
    CAST(vector AS BIT) AS vector, CASE WHEN NOT is_donor THEN CAST(mask AS BIT) END AS mask, {groups}
FROM _encoded
JOIN _units AS u USING (id)
