-- A generated census, edited and imputed. For another size: canceis demo --set dwellings=1000000

SET VARIABLE dwellings = coalesce(getvariable('dwellings'), '20000');

CALL canceis_load('dwellings', $$FROM canceis_census_dwellings(getvariable('dwellings'))$$, unit := 'dwelling');
CALL canceis_load('persons', $$FROM canceis_census_persons(getvariable('dwellings'))$$, unit := 'dwelling', member := 'person');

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

CALL canceis_nim('demographics', impute := ['relationship', 'age', 'sex', 'marital'], group_by := ['region']);

FROM diagnostics.edit_failures ORDER BY units DESC, edit, rule;
FROM diagnostics.imputation_rates ORDER BY step, variable;
SELECT uses, count(*) AS donors FROM diagnostics.donor_reuse GROUP BY uses ORDER BY uses;
SELECT step, status, level, count(*) AS records FROM audit.units GROUP BY ALL ORDER BY ALL;
