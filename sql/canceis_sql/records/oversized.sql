SELECT id, true, {reason}
FROM _units
WHERE size > {imputed}
    AND (size > {edited} OR id IN (SELECT id FROM _failures WHERE NOT soft UNION ALL SELECT id FROM _nonresponse))
