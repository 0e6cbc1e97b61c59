INSERT INTO audit.loglinear_cells SELECT $step, {cell}, observed, probability, se, log_odds FROM _listed
