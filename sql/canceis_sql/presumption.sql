-- Which blanks to presume skipped, where a cell that decides is missing. Only reads _units and _members, as {rows}.
-- Questions that the same cells decide are taken together: a row is {asked} if any applies, {undecided} if that is open
-- for any, and has {answered} if it did any. In a chain, only those count who {reached} the deciding questions.

-- name: any_undecided
SELECT 1 FROM {rows} WHERE {undecided} LIMIT 1

-- name: silent_rows
-- The rest show how many of the rows that are {lacking} a deciding cell should have been asked, and their answers how
-- many then passed the questions over. They are compared within the one trait that makes the most difference to that.
WITH cells AS (
    SELECT {asked} AS asked, {undecided} AS undecided, {answered} AS answered, ({undecided}) OR {lacking} AS lacking, {traits}
    FROM {rows}
    WHERE {reached}
),
classes AS (
    SELECT grouping({trait_names}) AS trait, count(*) FILTER (lacking) AS lacks, count(*) FILTER (NOT lacking) AS known,
        count(*) FILTER (asked AND NOT lacking) AS known_asked, count(*) FILTER (answered AND NOT lacking) AS known_answers,
        count(*) FILTER (answered AND lacking) AS answers,
        count(*) FILTER (undecided) AS open, count(*) FILTER (undecided AND NOT answered) AS silent
    FROM cells
    GROUP BY GROUPING SETS ({each_trait})
),
overall AS (SELECT sum(known_asked) / nullif(sum(known), 0) AS usual FROM classes),
by_trait AS (
    SELECT round(sum(lacks * (known_asked + usual) / (known + 1)), 4) AS expected, sum(lacks) * any_value(usual) AS plain,
        sum(known_answers) / nullif(sum(known_asked), 0) AS response, sum(answers) AS answers, sum(open) AS open, sum(silent) AS silent
    FROM classes, overall
    GROUP BY trait
)
SELECT coalesce(1 - (1 - answers / nullif(expected, 0)) * open / nullif(silent, 0), 0) AS if_silent,
    CASE WHEN expected * response - answers > 2 * sqrt(expected) THEN 1 - answers / (expected * response) ELSE 0 END AS routed_past
FROM by_trait
ORDER BY round(abs(expected - plain), 2) DESC, expected
LIMIT 1

-- name: band
-- Narrow enough for age to part children from adults.
floor(4 * ln(1 + abs({amount})))

-- name: other_rows
-- A row that answered one of the questions was not routed past them, and leaves a blank as often as any that is asked.
SELECT [{shares}] FROM {rows} WHERE {reached}

-- name: share_beside_answers
coalesce(1 - avg(CAST({blank} AS INTEGER)) FILTER ({asked}) / nullif(avg(CAST({blank} AS INTEGER)) FILTER ({asked} IS NULL AND ({answered})), 0), 0)

-- name: barred_donors
-- A blank follow-up bars a donor, and only those who were asked can leave one. Of the undecided rows, how many fewer
-- would be asked if they took after the donors than after all rows; within the trait that leaves the least difference.
WITH cells AS (
    SELECT {asked} AS asked, {undecided} AS undecided, id NOT IN (SELECT id FROM _excluded) AS donor, {traits}
    FROM {rows}
    WHERE {reached}
),
classes AS (
    SELECT grouping({trait_names}) AS trait, count(*) FILTER (undecided) AS open,
        avg(CAST(asked AS INTEGER)) FILTER (NOT undecided) - avg(CAST(asked AS INTEGER)) FILTER (donor AND NOT undecided) AS gap,
        count(*) FILTER (donor) AS donors
    FROM cells
    GROUP BY GROUPING SETS ({each_trait})
)
SELECT sum(open) AS undecided, sum(open * gap) / sum(open) FILTER (gap IS NOT NULL) AS shortfall
FROM classes
GROUP BY trait
HAVING sum(open) FILTER (donors >= 20) > sum(open) / 2
ORDER BY shortfall
LIMIT 1

-- name: presumed
({asked} IS NULL AND {blank} IS true
    AND (md5_number_lower(concat({salt}, {unit}, chr(31), {member}, chr(31), {position})) >> 11) / 9007199254740992 < {share})
