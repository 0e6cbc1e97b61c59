-- The matching variables of Statistics Canada, "Implementing whole dwelling (household) imputation".
-- Each is NULL where its category cannot be determined.

-- name: macros
CREATE OR REPLACE TEMP MACRO dwell_size_d(residents, top := 5) AS
    CASE WHEN residents >= 1 THEN CAST(least(residents, top) AS INTEGER) END;

CREATE OR REPLACE TEMP MACRO dwell_size_grp(residents, small := 3) AS
    CASE WHEN residents > small THEN 2 WHEN residents >= 1 THEN 1 END;

CREATE OR REPLACE TEMP MACRO dwell_comp_grp(ages, adult := 16) AS
    CASE WHEN list_min(ages) < adult THEN 2 WHEN len(ages) > 0 AND list_count(ages) = len(ages) THEN 1 END;

-- Like CASE, but NULL where the test is.
CREATE OR REPLACE TEMP MACRO canceis_if_known(_test, _then, _else) AS CASE _test WHEN true THEN _then WHEN false THEN _else END;

-- _p lists the residents as (age, male), the oldest first and those of unknown age last.
CREATE OR REPLACE TEMP MACRO canceis_composition(_p, _children, _adult, _young, _couple_gap, _generation_gap) AS
    CASE
        WHEN len(_p) = 1 THEN canceis_if_known(_p[1].male, 2, 1)
        -- With an age unknown, only a dwelling that has a child and can be no family is certain.
        WHEN _p[-1].age IS NULL THEN
            CASE WHEN _children = 2 AND (_p[3].age > _young OR (_p[2].age > _young AND _p[1].male = _p[2].male)) THEN 9 END
        WHEN _p[1].age >= _adult AND _p[2].age <= _young AND _p[1].age - _p[2].age >= _generation_gap THEN
            IF(len(_p) = 2, 4, 5)
        WHEN len(_p) = 2 THEN
            canceis_if_known(_p[1].male <> _p[2].male AND _p[1].age - _p[2].age <= _couple_gap, 3, 7 + _children)
        ELSE canceis_if_known(
            _p[2].age >= _adult AND _p[3].age <= _young AND (
                (_p[1].male AND NOT _p[2].male AND _p[2].age - _p[3].age >= _generation_gap)
                OR (NOT _p[1].male AND _p[2].male AND _p[1].age - _p[3].age >= _generation_gap)
            ),
            IF(len(_p) = 3, 6, 7),
            7 + _children
        )
    END;

CREATE OR REPLACE TEMP MACRO dwell_comp(
    ages, sexes, male := 1, female := 2, adult := 16, young := 24, couple_gap := 10, generation_gap := 12
) AS
    -- A list of one, so that the residents are sorted once.
    list_transform(
        [list_reverse_sort(list_transform(
            list_zip(ages, sexes),
            lambda _resident: struct_pack(
                age := coalesce(CAST(_resident[1] AS DOUBLE), -1),
                "male" := CASE WHEN _resident[2] = male THEN true WHEN _resident[2] = female THEN false END
            )
        ))],
        lambda _sorted: canceis_composition(
            list_transform(_sorted, lambda _one: struct_pack(age := nullif(_one['age'], -1), "male" := _one['male'])),
            dwell_comp_grp(ages, adult), adult, young, couple_gap, generation_gap
        )
    )[1];
