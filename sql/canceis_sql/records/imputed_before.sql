SELECT u.id
FROM _units AS u
SEMI JOIN (
    FROM audit.changes
    WHERE table_name = {table} AND variable IN ({variables}) AND reason NOT IN ('deduced', 'updated', 'derived')
) AS c ON {same_unit} AND {same_member}
