CREATE OR REPLACE TEMP TABLE _slots AS
SELECT u.*, row_number() OVER () - 1 AS slot,
    (md5_number_lower(concat($salt, {unit}, chr(31), {member})) >> 11) / 9007199254740992 AS luck
FROM _waiting
JOIN _units AS u USING (id)
