(
    SELECT id, seat - {low} AS slot FROM _queue WHERE is_donor = 1 AND seat >= {low} AND seat < {high}
    UNION ALL
    SELECT id, {high} - {low} + turn FROM _windows WHERE batch = {batch}
)
