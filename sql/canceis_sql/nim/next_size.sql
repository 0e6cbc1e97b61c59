-- Points each waiting recipient at the next larger size that has donors, and counts those that have one.
UPDATE _waiting AS w
SET donor_size = next.size
FROM (
    SELECT id, min(d.size) FILTER (d.size > waiting.donor_size) AS size
    FROM _waiting AS waiting
    JOIN _units AS u USING (id)
    LEFT JOIN (SELECT DISTINCT size, {groups} FROM _units ANTI JOIN _excluded USING (id)) AS d ON {alike}
    GROUP BY id
) AS next
WHERE w.id = next.id;

SELECT count(donor_size) FROM _waiting
