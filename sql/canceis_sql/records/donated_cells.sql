SELECT id, number, action.chosen AS chosen, unnest(action.changes, recursive := true), NULL AS value FROM _actions
