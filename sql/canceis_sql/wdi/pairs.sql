-- Each recipient beside its donor: their keys as r0 ... and d0 ..., and the known matching keys in which they differ.
CREATE OR REPLACE TEMP TABLE _pairs AS
SELECT m.id, r.unit, {donor} AS donor, level, matched_keys,
    list_filter(CAST([{replaced}] AS VARCHAR[]), lambda key: key IS NOT NULL) AS replaced_keys, {keys}
FROM _matches AS m
JOIN _recipients AS r ON r.id = m.id
JOIN _donors AS d ON d.id = m.donor
