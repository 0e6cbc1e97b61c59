SELECT id, action_number AS number, chosen, variable, position, donor, donor_position, {value} AS value
FROM (
    SELECT id, number AS action_number, action.chosen AS chosen, unnest(action.changes, recursive := true) FROM _actions
) AS cell
