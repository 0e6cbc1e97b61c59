DELETE FROM _waiting WHERE id IN (SELECT id FROM _actions);

SELECT count(*) FROM _waiting
