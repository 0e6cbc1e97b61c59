-- Each missing cell goes to the value that is then furthest below its target, which makes the squared gaps least.
CREATE OR REPLACE TEMP TABLE _filled AS
WITH places AS (
    SELECT imputation_group, value, wanted - known - unnest(range(CAST(least(missing, ceil(wanted - known) + 1) AS BIGINT))) AS gap
    FROM _shares
    WHERE target > 0
),
values_in_turn AS (
    SELECT imputation_group, value,
        row_number() OVER (
            PARTITION BY imputation_group ORDER BY round(gap, 7) DESC, md5_number_lower(concat($salt, imputation_group, value))
        ) AS turn
    FROM places
),
cells_in_turn AS (
    SELECT id, {group} AS imputation_group,
        row_number() OVER (PARTITION BY {group} ORDER BY md5_number_lower(concat($salt, {unit}, chr(31), {member})), id) AS turn
    FROM _units AS u
    SEMI JOIN _nonresponse USING (id)
)
SELECT id, imputation_group, value FROM cells_in_turn JOIN values_in_turn USING (imputation_group, turn)
