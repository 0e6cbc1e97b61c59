SELECT min(value)
FROM (SELECT DISTINCT {value} AS value FROM {table} AS t)
WHERE NOT list_contains($known, value)
    AND list_contains(list_transform($codes, lambda code: lower(nfc_normalize(code))), lower(nfc_normalize(value)))
