-- A district that only one side has counts as 0 on the other.
INSERT INTO audit.check_in
SELECT $source, 'listing count', district, coalesce(listed, 0), coalesce(expected, 0)
FROM (SELECT {district} AS district, count(DISTINCT {key}) AS listed FROM _received AS t WHERE {placed} GROUP BY ALL)
FULL JOIN (SELECT {expected_district} AS district, sum(CAST(t.expected AS DOUBLE)) AS expected FROM _expected AS t GROUP BY ALL)
    USING (district)
WHERE abs(coalesce(listed, 0) - coalesce(expected, 0)) > $tolerance * coalesce(expected, 0) AND district IS NOT NULL
