UPDATE _excluded SET reason = $reason WHERE id IN (SELECT id FROM _waiting WHERE {condition})
