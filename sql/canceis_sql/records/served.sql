DELETE FROM _waiting WHERE id IN (SELECT id FROM _actions WHERE action.chosen);

SELECT count(*) FROM _waiting
