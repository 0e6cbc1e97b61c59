CREATE OR REPLACE TEMP TABLE _sampled AS
SELECT area, count(*) OVER () AS areas
FROM (SELECT DISTINCT {area} AS area FROM (SELECT {cells} FROM {rows}))
QUALIFY row_number() OVER (ORDER BY md5_number_lower(concat($salt, area))) <= round($share * count(*) OVER ())
