SELECT p.unit, count(*) AS persons FROM _pairs AS p JOIN {table} AS t ON {rows} GROUP BY p.unit
