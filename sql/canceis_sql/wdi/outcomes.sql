SELECT (SELECT count(*) FROM _unserved) AS unresolved,
    count(*) FILTER (head_count_changed) AS head_counts,
    count(*) FILTER (matched_keys = 0) AS no_key
FROM audit.wdi_recipients
WHERE step = $step
