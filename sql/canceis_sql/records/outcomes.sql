SELECT count(*) AS imputed,
    (SELECT count(*) FROM _excluded WHERE failed) - count(*) AS unresolved,
    count(*) FILTER (level > 1) AS widened,
    count(*) FILTER (action.cut_short) AS cut_short,
    count(*) FILTER (action.soft) AS soft,
    (SELECT count(*) FROM audit.overwritten WHERE step = $step) AS overwritten
FROM _actions
WHERE action.chosen
