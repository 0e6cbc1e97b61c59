INSERT INTO audit.em_blanked
SELECT $step, {unit}, position, CAST($variables AS VARCHAR[])[variable + 1] FROM _blanked JOIN _units AS u USING (id)
