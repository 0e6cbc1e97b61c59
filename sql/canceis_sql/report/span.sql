-- Where all but the outer hundredths of the values lie, and never nearer the ends than the fewest records shown.
SELECT min(x) FILTER (upto >= greatest({fewest}, 0.01 * total)) AS low,
    max(x) FILTER (total - upto + reported >= greatest({fewest}, 0.01 * total)) AS high
FROM (SELECT x, reported, sum(reported) OVER (ORDER BY x) AS upto, sum(reported) OVER () AS total FROM _counts)
