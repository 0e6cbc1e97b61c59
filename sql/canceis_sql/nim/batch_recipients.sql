SELECT line - {start} AS slot, coalesce(batch = {batch}, false) AS own, low - {low} AS first, high - low AS count, key
FROM _windows
WHERE line >= {start} AND line < {stop}
