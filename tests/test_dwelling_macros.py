"""The derived variables for whole dwelling imputation."""

import pytest

from helpers import rows

# Residents as age and sex, with ? for what is not known; then the category.
COMPOSITIONS = {
    "30f": 1, "?f": 1, "15f": 1, "30m": 2, "16m": 2, "30?": None,
    "40m 30f": 3, "30m 40f": 3, "41m 30f": 8, "40m 30m": 8, "40m 30?": None, "41m 30?": 8,
    "36f 24m": 4, "35f 24m": 8, "37f 25m": 8, "16f 4m": 4, "15f 3m": 9, "27? 15?": 4, "26f 15m": 9,
    "36f 24m 2f": 5, "35f 24f 2f": 9, "50f 25f 2f": 9, "16m 4f 1f": 5, "15m 3f 1f": 9,
    "40m 36f 24m": 6, "40m 35f 24m": 8, "45m 45f 25m": 8, "20m 16f 4m": 6, "20m 15f 3m": 9, "36f 30m 24f": 6,
    "40m 36f 24? 1f": 7, "40m 35f 24m 1f": 9, "45m 45f 25m 1f": 9, "40m 36? 10m 1f": None,
    "50m 40m 16f": 8, "50m 40m 15f": 9,
    "40m ?f": None, "40m 38f ?m 3f": None, "60m 40f 30m 3f ?f": 9, "40f 38f 3m ?m": 9, "": None,
}  # fmt: skip


def test_each_composition_at_its_age_boundaries(con):
    found = {}
    for text in COMPOSITIONS:
        residents = text.split()[::-1]
        ages = [None if one[0] == "?" else int(one[:-1]) for one in residents]
        sexes = [{"m": 1, "f": 2, "?": 9}[one[-1]] for one in residents]
        ((found[text],),) = rows(con, "SELECT dwell_comp(?::INT[], ?::INT[])", ages, sexes)
    assert found == COMPOSITIONS


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("[dwell_size_d(n) FOR n IN [0, 1, 5, 6, NULL]]", [None, 1, 5, 5, None]),
        (
            "[dwell_size_d(9, top := 8), dwell_size_grp(3), dwell_size_grp(4), dwell_size_grp(4, small := 4)]",
            [8, 1, 2, 1],
        ),
        ("[dwell_comp_grp(a) FOR a IN [[16, 40], [15, NULL], [16, NULL], []]]", [1, 2, None, None]),
        ("dwell_comp_grp([17], adult := 18)", 2),
        ("dwell_comp([45, 30], ['M', 'F'], male := 'M', female := 'F', couple_gap := 15)", 3),
        ("dwell_comp([40, 29], [1, 1], young := 29, generation_gap := 11)", 4),
        ("dwell_comp([17, 17], [1, 1], adult := 18)", 9),
    ],
)
def test_thresholds_are_arguments(con, call, expected):
    assert rows(con, f"SELECT {call}") == [(expected,)]
