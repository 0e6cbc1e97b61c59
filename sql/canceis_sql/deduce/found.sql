SELECT id, 1 AS number, true AS chosen, variable, position, NULL AS donor, NULL AS donor_position, {value} AS value
FROM (SELECT id, unnest(result.cells, recursive := true) FROM _deduced) AS cell
