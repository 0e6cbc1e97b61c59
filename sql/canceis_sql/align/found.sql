SELECT id, 1 AS number, true AS chosen, {variable} AS variable, 0 AS position, NULL AS donor, NULL AS donor_position, value
FROM _filled
