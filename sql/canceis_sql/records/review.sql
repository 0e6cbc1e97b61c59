-- The failures of some staged records, on other values than the staged ones.
SELECT u.id, f.rule, {positions} AS positions
FROM (WITH {relations} {failures}) AS f
JOIN temp._units AS u USING ({keys})
WHERE u.id IN ({ids})
