WITH _units AS (FROM temp._units WHERE size <= {largest}),
_members AS (FROM temp._members SEMI JOIN _units USING ({keys}))
FROM ({failures})
