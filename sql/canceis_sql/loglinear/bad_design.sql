-- The bound leaves room for the sums of the weights' squares.
SELECT count(*) FROM _units WHERE NOT coalesce({weight} BETWEEN 0 AND 1e100, false) OR {lacking}
