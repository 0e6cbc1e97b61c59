SELECT line - {start} AS slot, coalesce(batch = {batch}, false) AS own, low - {low} AS first, high - low AS count,
    md5_number_lower(concat($salt, unit, chr(31), member)) AS seed
FROM _windows
WHERE line >= {start} AND line < {stop}
ORDER BY line
