SELECT count(*) FILTER (NOT converged) AS unconverged, count(*) AS fits,
    (SELECT count(*) FROM audit.em_blanked WHERE step = $step) AS blanked,
    (SELECT count(*) FROM _actions WHERE action.chosen AND id IN (SELECT id FROM _synthetic)) AS synthetic
FROM audit.em_fits
WHERE step = $step
