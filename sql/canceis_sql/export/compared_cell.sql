{new} AS new{n},
{old} AS loaded{n},
CASE WHEN map_contains(w.cells, {c}) THEN {recorded} ELSE {old} END AS ours{n},
p.here IS NULL OR r.here IS NULL OR {new} IS DISTINCT FROM {old} OR coalesce(map_contains(w.cells, {c}), w.here, false) AS due{n}
