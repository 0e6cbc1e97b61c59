-- Run by PostgreSQL: each column's declared type, and what lies under its domains and its array.
WITH RECURSIVE chain AS (
    SELECT place, title, format_type(type, modifier) AS declared, type, false AS is_array, 0 AS depth
    FROM ({columns}) AS columns
    UNION ALL
    SELECT place, title, declared, CASE typtype WHEN 'd' THEN typbasetype ELSE typelem END, is_array OR typtype <> 'd', depth + 1
    FROM chain JOIN pg_type ON oid = type
    WHERE typtype = 'd' OR typinput = CAST('array_in' AS regproc)
)
SELECT DISTINCT ON (place) CAST(title AS text), declared, format_type(type, -1), is_array, typtype = 'e'
FROM chain JOIN pg_type ON oid = type
ORDER BY place, depth DESC
