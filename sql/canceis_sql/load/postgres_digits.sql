-- Run by PostgreSQL: the most digits before the point, after it, after it that count, and in all; and any NaN or infinity.
ARRAY[
    coalesce(max(length(ltrim(split_part({text}, '.', 1), '-0'))), 0),
    coalesce(max(length(split_part({text}, '.', 2))), 0),
    coalesce(max(length(rtrim(split_part({text}, '.', 2), '0'))), 0),
    coalesce(max(length(btrim(replace({text}, '.', ''), '-0'))), 0),
    count(*) FILTER (WHERE {text} IN ('NaN', 'Infinity', '-Infinity'))
]
