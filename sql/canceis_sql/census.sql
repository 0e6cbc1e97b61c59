-- A census of any size. Every value is a hash of the seed and a key, so the truth is never stored: the same macro
-- with truth := true gives it back, and a smaller census is the first part of a larger one.
-- Reads no table. Makes the macros canceis_census_dwellings and canceis_census_persons (docs/census.md).

-- name: generator
CREATE OR REPLACE TEMP MACRO canceis_uniform(_seed, _key, _draw) AS
    (hash(xor(hash(CAST(_key AS BIGINT)), hash(CAST(_seed AS BIGINT) * 1000 + _draw))) >> 11) / 9007199254740992e0;

-- The truth about each dwelling, and the shape of the family in it.
CREATE OR REPLACE TEMP MACRO canceis_census_frame(_dwellings, _seed, _vacant, _nonresponse) AS TABLE
WITH places AS (
    SELECT range + 1 AS dwelling, range // 40000 + 1 AS region, range // 2000 + 1 AS supervisor, range // 200 + 1 AS district
    FROM range(CAST(_dwellings AS BIGINT))
),
buildings AS (
    SELECT *,
        CASE WHEN canceis_uniform(_seed, dwelling, 1) < 0.7 * canceis_uniform(_seed, district, 2) THEN 'apartment'
            WHEN canceis_uniform(_seed, dwelling, 3) < 0.72 THEN 'detached'
            WHEN canceis_uniform(_seed, dwelling, 3) < 0.95 THEN 'attached'
            ELSE 'other' END AS dwelling_type
    FROM places
),
heads AS (
    SELECT *, dwelling_type = 'apartment' AS is_apartment,
        20 + CAST(floor(34 * (canceis_uniform(_seed, dwelling, 4) + canceis_uniform(_seed, dwelling, 5) ^ IF(is_apartment, 3, 1.5))) AS INTEGER) AS head_age,
        canceis_uniform(_seed, dwelling, 6) < IF(is_apartment, 0.35, 0.72) - IF(head_age NOT BETWEEN 26 AND 75, 0.2, 0) AS partnered,
        least(25, head_age - 20 - CAST(floor(16 * canceis_uniform(_seed, dwelling, 7)) AS INTEGER)) AS eldest_age
    FROM buildings
),
families AS (
    SELECT *,
        CASE WHEN eldest_age < 0 OR head_age > 60 OR canceis_uniform(_seed, dwelling, 8) > IF(partnered, 0.85, 0.3) THEN 0
            ELSE least(eldest_age // 2 + 1, 1 + CAST(floor(-IF(is_apartment, 0.9, 1.5) * ln(1 - canceis_uniform(_seed, dwelling, 9))) AS INTEGER), 9)
        END AS children,
        CASE WHEN head_age < 62 AND canceis_uniform(_seed, dwelling, 10) < 0.04 THEN 'parent'
            WHEN head_age > 54 AND canceis_uniform(_seed, dwelling, 10) > 0.94 THEN 'grandchild'
            WHEN NOT partnered AND canceis_uniform(_seed, dwelling, 11) < IF(head_age < 32, 0.3, 0.04) THEN 'housemate'
        END AS others_are,
        CASE WHEN others_are IS NULL THEN 0 WHEN canceis_uniform(_seed, dwelling, 12) < 0.7 THEN 1 ELSE 2 END AS others
    FROM heads
)
SELECT *,
    -- Apartments are hard to reach.
    canceis_uniform(_seed, dwelling, 13) / IF(is_apartment, 2.5, 0.5) AS reach,
    CASE WHEN canceis_uniform(_seed, dwelling, 14) < CAST(_vacant AS DOUBLE) THEN 'vacant'
        WHEN reach < 0.6 * CAST(_nonresponse AS DOUBLE) THEN 'no_contact'
        WHEN reach < CAST(_nonresponse AS DOUBLE) THEN 'last_resort'
        ELSE 'responded' END AS outcome,
    IF(outcome = 'vacant', 0, 1 + CAST(partnered AS INTEGER) + children + others) AS residents
FROM families;

-- A cell as it comes back: blank at the rate _blanks, and a wrong value at the rate _errors.
CREATE OR REPLACE TEMP MACRO canceis_census_answer(_value, _wrong, _luck, _blanks, _errors) AS
    CASE WHEN _luck < CAST(_blanks AS DOUBLE) THEN NULL WHEN 1 - _luck < CAST(_errors AS DOUBLE) THEN _wrong ELSE _value END;

CREATE OR REPLACE TEMP MACRO canceis_census_dwellings(
    dwellings, seed := 0, truth := false, blanks := 0.01, vacant := 0, nonresponse := 0
) AS TABLE
WITH answers AS (
    SELECT *, truth OR outcome = 'responded' AS answered, IF(truth, 0, blanks) AS blank_rate,
        CASE WHEN outcome = 'vacant' THEN NULL
            WHEN canceis_uniform(seed, dwelling, 20) < IF(is_apartment, 0.05, 0.45) + (head_age - 20) / 130e0 THEN 'owned'
            ELSE 'rented' END AS true_tenure
    FROM canceis_census_frame(dwellings, seed, vacant, nonresponse)
)
SELECT dwelling, CAST(region AS INTEGER) AS region, CAST(supervisor AS INTEGER) AS supervisor,
    CAST(district AS INTEGER) AS district, outcome,
    IF(canceis_uniform(seed, dwelling, 21) < blank_rate, NULL, dwelling_type) AS dwelling_type,
    IF(truth OR outcome <> 'no_contact', residents, NULL) AS residents,
    IF(answered AND canceis_uniform(seed, dwelling, 22) >= blank_rate, true_tenure, NULL) AS tenure
FROM answers;

CREATE OR REPLACE TEMP MACRO canceis_census_persons(
    dwellings, seed := 0, truth := false, blanks := 0.01, errors := 0.003, vacant := 0, nonresponse := 0
) AS TABLE
WITH lines AS (
    SELECT *, CAST(unnest(range(1, residents + 1)) AS INTEGER) AS person
    FROM canceis_census_frame(dwellings, seed, vacant, nonresponse)
    WHERE truth OR outcome <> 'no_contact'
),
roles AS (
    SELECT *, dwelling * 16 + person AS line, person - 1 - CAST(partnered AS INTEGER) AS birth_order,
        canceis_uniform(seed, line, 30) AS spread,
        partnered AND canceis_uniform(seed, dwelling, 31) < least(0.92, 0.3 + (head_age - 20) / 40e0) AS wed,
        CASE WHEN person = 1 THEN 'head'
            WHEN birth_order = 0 THEN IF(wed, 'spouse', 'partner')
            WHEN birth_order <= children THEN 'child'
            ELSE others_are END AS role
    FROM lines
),
people AS (
    SELECT *,
        CAST(floor(CASE role
            WHEN 'head' THEN head_age
            WHEN 'child' THEN greatest(0, eldest_age - 2 * (birth_order - 1) - 1.5 * spread + 0.5)
            WHEN 'parent' THEN head_age + 20 + 15 * spread
            WHEN 'grandchild' THEN spread * least(18, head_age - 44)
            WHEN 'housemate' THEN greatest(18, head_age - 6 + 12 * spread)
            ELSE greatest(18, head_age - 7 + 6 * (spread + canceis_uniform(seed, line, 32)))
        END) AS INTEGER) AS years,
        CASE WHEN person = 1 OR birth_order = 0
            THEN (canceis_uniform(seed, dwelling, 33) < 0.55) = (person = 1 OR canceis_uniform(seed, dwelling, 34) < 0.02)
            ELSE canceis_uniform(seed, line, 35) < 0.5 END AS is_male,
        CASE WHEN wed AND person <= 2 THEN 'married'
            WHEN canceis_uniform(seed, line, 36) < (years - 58) / 32e0 THEN 'widowed'
            WHEN canceis_uniform(seed, line, 37) < least(0.6, (years - 26) / 45e0) THEN 'divorced'
            ELSE 'never_married' END AS status,
        CASE WHEN years < 15 THEN 'too_young'
            WHEN canceis_uniform(seed, line, 38) > least((years - 14) / 11e0, 0.85, (72 - years) / 16e0) THEN 'inactive'
            WHEN canceis_uniform(seed, line, 39) < 0.07 THEN 'unemployed'
            ELSE 'employed' END AS work,
        IF(work = 'employed', CAST(12 + 20 * (canceis_uniform(seed, line, 40) ^ 0.4 + canceis_uniform(seed, line, 41)) AS INTEGER), 0) AS week,
        IF(truth, 0, blanks) AS blank_rate, IF(truth, 0, errors) AS error_rate,
        -- A last resort response gives age and sex, and nothing more.
        IF(truth OR outcome = 'responded', blank_rate, 1) AS detail_blank_rate,
        canceis_uniform(seed, line, 42) AS slip,
        -- The children's mother is the head or the partner, and the head's is the first of the parents, if a woman.
        CASE WHEN canceis_uniform(seed, dwelling, 33) >= 0.55 THEN 1
            WHEN partnered AND canceis_uniform(seed, dwelling, 34) >= 0.02 THEN 2 END AS mother,
        CASE WHEN others_are = 'parent' AND canceis_uniform(seed, dwelling * 16 + residents - others + 1, 35) >= 0.5
            THEN residents - others + 1 END AS grandmother,
        coalesce(CASE role WHEN 'child' THEN mother WHEN 'head' THEN grandmother END,
            IF(canceis_uniform(seed, line, 43) < (years - 30) / 40e0, 98, 99)) AS mothers_line,
        CASE WHEN NOT is_male AND years >= 15 THEN CASE person WHEN mother THEN children WHEN grandmother THEN 1 ELSE 0 END
            + CAST(floor(canceis_uniform(seed, line, 44) * least(4, greatest(0, years - 32) / 6e0)) AS INTEGER) END AS births
    FROM roles
)
SELECT dwelling, person,
    canceis_census_answer(role, ['head', 'spouse', 'child', 'parent'][1 + CAST(floor(4 * slip) AS INTEGER)],
        canceis_uniform(seed, line, 50), detail_blank_rate, error_rate) AS relationship,
    canceis_census_answer(years, IF(slip < 0.2, 999, CAST(floor(112 * (slip - 0.2)) AS INTEGER)),
        canceis_uniform(seed, line, 51), blank_rate, error_rate) AS age,
    canceis_census_answer(IF(is_male, 'male', 'female'), IF(is_male, 'female', 'male'),
        canceis_uniform(seed, line, 52), blank_rate, error_rate) AS sex,
    canceis_census_answer(status, IF(slip < 0.5, 'married', 'never_married'),
        canceis_uniform(seed, line, 53), detail_blank_rate, error_rate) AS marital,
    canceis_census_answer(work, IF(slip < 0.5, 'employed', 'inactive'),
        canceis_uniform(seed, line, 54), detail_blank_rate, error_rate) AS employment,
    canceis_census_answer(week, CAST(60 * slip AS INTEGER),
        canceis_uniform(seed, line, 55), detail_blank_rate, error_rate) AS hours,
    canceis_census_answer(mothers_line, 1 + CAST(floor(6 * slip) AS INTEGER),
        canceis_uniform(seed, line, 56), detail_blank_rate, error_rate) AS mother_line,
    canceis_census_answer(births, CAST(floor(4 * slip) AS INTEGER),
        canceis_uniform(seed, line, 57), detail_blank_rate, error_rate) AS children_born
FROM people
