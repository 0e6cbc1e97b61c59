(
    SELECT t.*
    FROM {rows} AS t
    SEMI JOIN (SELECT {keys} FROM temp._units WHERE id IN ({ids})) AS chosen ON {same_unit}
)
