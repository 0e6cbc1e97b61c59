-- Run by SQLite: a value `v` that is `kept` as another. A decimal comes as text, and a real holds 15 of its digits.
SELECT min(CAST(v AS TEXT)) FROM _canceis_tried
WHERE typeof(kept) <> typeof(v) AND NOT CASE
    WHEN typeof(v) <> 'text' THEN CAST(kept AS NUMERIC) = +v
    WHEN NOT {is_number} THEN CAST(kept AS TEXT) = v
    ELSE CAST(kept AS TEXT) = iif(instr(v, '.'), rtrim(rtrim(v, '0'), '.'), v) OR length(trim(replace(v, '.', ''), '-0')) <= 15
END
