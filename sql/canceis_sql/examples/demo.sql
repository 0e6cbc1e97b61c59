-- A generated census, edited and imputed. For another size: canceis demo --set dwellings=1000000

SET VARIABLE dwellings = coalesce(getvariable('dwellings'), '5000');

-- 1. The responses. For your own, give a file: CALL canceis_load('persons', 'persons.csv', ...)
CALL canceis_load('dwellings', $$FROM canceis_census_dwellings(getvariable('dwellings'), nonresponse := 0.03)$$,
    unit := 'dwelling');
CALL canceis_load('persons', $$FROM canceis_census_persons(getvariable('dwellings'), nonresponse := 0.03)$$,
    unit := 'dwelling', member := 'person');

-- 2. The valid values, and the edits: a household fails a rule when all of a column's T and F hold.
CALL canceis_variable('age', min := 0, max := 115, scale := 20);
CALL canceis_variable('relationship', codes := ['head', 'spouse', 'partner', 'child', 'parent', 'grandchild', 'housemate']);
CALL canceis_variable('sex', codes := ['male', 'female']);
CALL canceis_variable('marital', codes := ['never_married', 'married', 'divorced', 'widowed']);
CALL canceis_class('relationship', 'couple', ['spouse', 'partner']);

CALL canceis_dlt('family', $$
                              | no_head | second_head | spouse_unmarried | head_unmarried
    p1 = 1                    |    T    |      F      |                  |
    relationship(p1) = head   |    F    |      T      |                  |
    relationship(p1) = spouse |         |             |        T         |       T
    marital(p1) = married     |         |             |        F         |
    marital(1) = married      |         |             |                  |       F
$$);

CALL canceis_rule('one_partner', 'count(relationship = Class(couple)) > 1');

CALL canceis_dlt('generations', $$
                                  | child | grandchild | parent
    relationship(p1) = child      |   T   |            |
    relationship(p1) = grandchild |       |     T      |
    relationship(p1) = parent     |       |            |   T
    age(1) - age(p1) < 12         |   T   |            |
    age(1) - age(p1) < 25         |       |     T      |
    age(p1) - age(1) < 12         |       |            |   T
$$);

CALL canceis_rule('too_young', 'age < 15 AND (marital <> never_married OR relationship IN (head, spouse, partner))');

-- 3. A line number that names another member, and a question that only women are asked.
CALL canceis_variable('mother_line', pointer := true, codes := {dead: 98, elsewhere: 99});
CALL canceis_variable('children_born', min := 0, max := 25, applies_if := 'sex = female AND age >= 15');
CALL canceis_rule('mother', 'sex(mother_line) = male OR age(mother_line) - age < 12');

-- 4. Blanks and contradictions in the households that responded (status 1), from their nearest neighbours.
CALL canceis_derive('classify', 'dwellings.status', $$CASE outcome WHEN 'responded' THEN 1 WHEN 'no_contact' THEN 3 ELSE 4 END$$);
CALL canceis_nim('demographics', impute := ['relationship', 'age', 'sex', 'marital', 'mother_line', 'children_born'],
    group_by := ['region', 'supervisor'], rows := 'status = 1');

-- 5. Dwellings that did not respond, each copied whole from one like it. A known head count is kept.
CALL canceis_wdi('whole_dwellings', status := 'status', keep := ['region', 'supervisor', 'district', 'outcome'],
    must_match := ['residents'], match := ['region', 'dwelling_type', 'district']);

-- 6. The audit. See also diagnostics.imputation_rates and donor_reuse. Use 20 replicates or more in earnest.
-- What was wrong in the households that responded:
SELECT edit, sum(units) AS failures FROM diagnostics.edit_failures GROUP BY edit ORDER BY failures DESC, edit;
-- What was done, to households and then to dwellings that did not respond:
SELECT step, method, units, failed, imputed, unresolved FROM audit.steps WHERE failed > 0 ORDER BY sequence;
-- How much the counts would move if it were done again:
SELECT variable, value, estimate, round(se, 1) AS se FROM canceis_uncertainty('marital_status', ['marital'], replicates := 4);
