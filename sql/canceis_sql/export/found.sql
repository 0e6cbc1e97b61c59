-- Run by the server: each row that is there, its first cell that another has changed, and whether it needs writing.
CREATE TEMP TABLE _canceis_found AS
SELECT s.id, CASE {conflicts} END AS conflict, CASE {stale} ELSE 0 END AS stale
FROM {target} AS t
JOIN _canceis_rows AS s ON {same_row}
{versions}
{lock}
