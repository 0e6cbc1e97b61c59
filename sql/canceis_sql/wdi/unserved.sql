-- Why the last level left a recipient of this pattern waiting, and what to loosen.
INSERT INTO _unserved
SELECT id,
    CASE WHEN found THEN concat('every donor', {having}, ' has served ', {max_uses}, ' times; raise max_uses', $or_widen)
        ELSE concat('there is no donor', {having}, $widen) END
FROM (FROM _waiting WHERE {pattern}) AS r
LEFT JOIN (SELECT DISTINCT true AS found, {keys} FROM _donors) AS d ON {same_keys}
