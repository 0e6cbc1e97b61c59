-- Tenure and building type in a weighted survey, smoothed by a log-linear model. It reads households.csv and
-- persons.csv of the American Community Survey from the folder acs under `data`:
--   canceis demo housing --set data=FOLDER

SET VARIABLE data = coalesce(getvariable('data'), error('this example reads your copy of a survey: add --set data=FOLDER'));
CALL canceis_load('households', getvariable('data') || '/acs/households.csv', unit := 'household');
CALL canceis_load('persons', getvariable('data') || '/acs/persons.csv', unit := 'household', member := 'person');

CALL canceis_variable('age', min := 0, max := 115, scale := 20);
CALL canceis_variable('tenure', codes := {mortgaged: 1, owned: 2, rented: 3, rent_free: 4});
CALL canceis_variable('building', codes := range(1, 11));

-- A given variable must be complete, so ages come first.
CALL canceis_nim('ages', impute := ['age'], match := ['relationship', 'marital', 'employment']);
CALL canceis_derive('size', 'households.size',
    '(SELECT least(count(*), 5) FROM processing.persons p WHERE p.household = households.household)');
CALL canceis_derive('head_age_group', 'households.head_age_group', $$(
    SELECT CASE WHEN age < 35 THEN 'under 35' WHEN age < 50 THEN '35 to 49' WHEN age < 65 THEN '50 to 64' ELSE '65 and over' END
    FROM processing.persons p WHERE p.household = households.household AND person = 1
)$$);

CALL canceis_loglinear('housing', impute := ['tenure', 'building'], given := ['survey_year', 'size', 'head_age_group'],
    weight := 'weight', strata := ['survey_year']);

-- What was wrong, and what was done (audit.loglinear_fits has the models):
SELECT step, method, units, failed, imputed, unresolved FROM audit.steps WHERE failed > 0 ORDER BY sequence;

-- Each category's share among the complete records, and as fitted for the same households:
WITH cells AS (
    SELECT *, probability * sum(observed) OVER (PARTITION BY cell ->> ['survey_year', 'size', 'head_age_group']) AS fitted
    FROM audit.loglinear_cells
)
SELECT variable, CAST(cell ->> variable AS INTEGER) AS code,
    round(100 * sum(observed) / sum(sum(observed)) OVER (PARTITION BY variable), 2) AS observed_percent,
    round(100 * sum(fitted) / sum(sum(fitted)) OVER (PARTITION BY variable), 2) AS fitted_percent
FROM cells, unnest(['tenure', 'building']) AS imputed(variable)
GROUP BY variable, code
ORDER BY variable, code;
