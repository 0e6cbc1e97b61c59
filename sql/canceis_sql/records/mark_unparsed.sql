-- Text that did not fit its column is NULL in the table, but it was an answer.
UPDATE _nonresponse AS n
SET reason = 'invalid'
FROM ({cells}) AS a
WHERE (n.id, n.position, n.variable) = (a.id, a.position, {index})
    AND a.variable = $variable
    AND NOT list_contains(CAST($missing_words AS VARCHAR[]), a.value)
    AND a.row_number NOT IN (SELECT row_number FROM audit.duplicates WHERE table_name = $table_name)
    AND NOT EXISTS (
        FROM audit.changes AS c
        WHERE (c.table_name, c.variable, c.unit) = ($table_name, a.variable, a.unit) AND c.member IS NOT DISTINCT FROM a.member
    )
