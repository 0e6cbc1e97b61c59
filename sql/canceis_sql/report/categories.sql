-- The commonest values, and the rest as NULL. A rare value that no dictionary lists could be a person's own,
-- however often it was donated.
SELECT CASE WHEN shown THEN x END AS x, sum(reported) AS reported, sum(imputed) AS imputed, sum(final) AS final
FROM (SELECT *, row_number() OVER (ORDER BY final DESC, x) <= {most} AND reported >= {fewest} AS shown FROM _counts)
GROUP BY 1
ORDER BY 1 NULLS LAST
