SELECT variable, domain, value, sum(estimate) AS estimate, sum(expectation) AS expectation,
    sum(within) AS within, sum(across) AS across, sum(noise) AS noise
FROM ({parts})
WHERE (area IS NOT NULL) = {by_area}
GROUP BY ALL
