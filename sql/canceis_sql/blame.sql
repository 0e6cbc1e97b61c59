-- Blame: which reported cells of a failed record are wrong. Those are blanked, and imputed as if they were missing.
-- Reads _units, _members and the kernel's _chances. Writes audit.blame.

-- name: audit
INSERT INTO audit.blame
SELECT $step, CAST($tables AS VARCHAR[])[c.variable + 1], {unit}, {member}, CAST($variables AS VARCHAR[])[c.variable + 1],
    c.chance, c.blamed
FROM _chances AS c
JOIN _units AS u USING (id)
{members}
