SELECT batch, min(low) AS low, max(high) AS high FROM _windows GROUP BY batch ORDER BY batch
