SELECT {domain} AS domain,
    count(*) FILTER (status <> '5') AS occupied,
    count(*) FILTER (status = '3') AS nonresponse,
    count(*) FILTER (status = '4') AS last_resort,
    (nonresponse + last_resort) / nullif(occupied, 0) AS nonresponse_rate,
    count(*) FILTER (status = '1') AS donors,
    donors / nullif(nonresponse + last_resort, 0) AS donors_per_recipient
FROM (SELECT {text} AS status, {cells} FROM {table} AS t)
GROUP BY {columns}
ORDER BY {columns}
