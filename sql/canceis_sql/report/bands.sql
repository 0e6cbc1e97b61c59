SELECT CAST(greatest({first}, least({last}, floor(x / {width}))) AS BIGINT) AS band,
    sum(reported) AS reported, sum(imputed) AS imputed, sum(final) AS final
FROM _counts
GROUP BY band
ORDER BY band
