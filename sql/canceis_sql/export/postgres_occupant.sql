-- Run by PostgreSQL. Partitions are dropped with their table.
SELECT CASE WHEN relkind IN ('v', 'm') THEN 'view'
    WHEN relkind NOT IN ('r', 'p') THEN 'sequence, index, type or foreign table'
    WHEN EXISTS (
        SELECT FROM pg_partition_tree(c.oid) JOIN pg_class AS part ON part.oid = relid WHERE part.relnamespace <> c.relnamespace
    ) THEN 'table with partitions in another schema'
    ELSE 'table' END
FROM pg_class AS c
WHERE c.oid = to_regclass($1)
