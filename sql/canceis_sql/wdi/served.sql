DELETE FROM _waiting WHERE id IN (SELECT id FROM _matches)
