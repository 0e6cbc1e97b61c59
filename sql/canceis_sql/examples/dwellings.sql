-- Whole dwelling imputation on the generated census, from check-in to diagnostics. Apartments respond least.
--   canceis demo dwellings

SET VARIABLE dwellings = coalesce(getvariable('dwellings'), '20000');

CALL canceis_load('dwellings',
    $$FROM canceis_census_dwellings(getvariable('dwellings'), vacant := 0.05, nonresponse := 0.08)$$, unit := 'dwelling');
CALL canceis_load('persons',
    $$FROM canceis_census_persons(getvariable('dwellings'), vacant := 0.05, nonresponse := 0.08)$$,
    unit := 'dwelling', member := 'person');

CALL canceis_check_in('dwellings', status := 'outcome', district := 'district',
    expected := 'SELECT DISTINCT district, 200 AS expected FROM response.dwellings');

CALL canceis_variable('age', min := 0, max := 115, scale := 20);
CALL canceis_rule('head', '(p1 = 1 AND relationship <> head) OR (p1 > 1 AND relationship = head)');
CALL canceis_rule('spouses', 'relationship = spouse AND (marital <> married OR marital(1) <> married)');
CALL canceis_rule('generations', 'relationship = child AND age(1) - age < 12');
CALL canceis_rule('too_young', 'age < 15 AND (marital <> never_married OR relationship IN (head, spouse, partner))');

-- 1. A donor is a response with nothing wrong in it.
CALL canceis_check('received');
CALL canceis_derive('classify', 'dwellings.dwell_status', $$
    CASE outcome WHEN 'vacant' THEN 5 WHEN 'last_resort' THEN 4 WHEN 'no_contact' THEN 3
        ELSE IF(dwelling::VARCHAR IN (SELECT unit FROM audit.failures WHERE step = 'received'), 2, 1) END
$$);

-- 2. Dwelling type, from the neighbours in the district.
CALL canceis_nim('dwelling_type', impute := ['dwelling_type'], group_by := ['supervisor', 'district']);

-- 3. Head counts for those who gave none, toward the sizes that a register expects. The truth stands in for one here.
SET VARIABLE expected_sizes = (
    SELECT map(list(residents), list(share))
    FROM (
        SELECT residents, count(*) / sum(count(*)) OVER () AS share
        FROM canceis_census_dwellings(getvariable('dwellings'), vacant := 0.05, truth := true)
        WHERE residents > 0
        GROUP BY residents
    )
);
CALL canceis_align('sizes', 'residents', target := getvariable('expected_sizes'), rows := 'dwell_status <> 5');

-- 4. Last resort responses also match on who lives there.
CALL canceis_derive('composition', 'dwellings.dwell_comp', $$(
    SELECT dwell_comp(list(nullif(age, 999)), list(sex), male := 'male', female := 'female')
    FROM processing.persons AS p WHERE p.dwelling = dwellings.dwelling
)$$);
CALL canceis_wdi_supply('dwell_status', by := ['dwelling_type']);

-- 5. The exact head count always holds, since dropping it moves the population. The area widens before the type goes.
CALL canceis_wdi('whole_dwellings', status := 'dwell_status', keep := ['region', 'supervisor', 'district', 'outcome', 'dwelling_type'],
    must_match := ['residents'],
    levels := [
        ['district', 'dwelling_type', 'dwell_comp'],
        ['supervisor', 'dwelling_type', 'dwell_comp'],
        ['region', 'dwelling_type', 'dwell_comp'],
        ['region', 'dwelling_type'],
        ['dwelling_type'],
        []
    ]);

-- 6. Item nonresponse in the other dwellings. Those just imputed do not donate.
CALL canceis_nim('demographics', impute := ['relationship', 'age', 'sex', 'marital'], group_by := ['region']);

CALL canceis_wdi_outcome('whole_dwellings', by := ['dwelling_type']);
-- What was wrong, and what was done:
SELECT step, method, units, failed, imputed, unresolved FROM audit.steps ORDER BY sequence;
-- The levels at which whole dwellings found their donors:
FROM diagnostics.wdi_levels ORDER BY level;
