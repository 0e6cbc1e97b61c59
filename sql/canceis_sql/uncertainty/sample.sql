CREATE OR REPLACE TEMP TABLE _sampled AS
SELECT area, count(*) OVER () AS areas
FROM (SELECT {area} AS area FROM (SELECT {texts} FROM (SELECT DISTINCT {cells} FROM {rows})))
QUALIFY row_number() OVER (ORDER BY md5_number_lower(concat($salt, area))) <= round($share * count(*) OVER ())
