SELECT u.id, {position} AS position, a.*
FROM {rows}
JOIN {audited} AS a ON {same}
WHERE a.table_name = {table}
