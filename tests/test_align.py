"""canceis_align."""

import random
from itertools import product

import pytest

from helpers import column, load, refused, rows, value


@pytest.mark.parametrize("seed", range(6))
def test_no_other_filling_comes_closer(con, seed):
    rng = random.Random(seed)
    values = [rng.choice([None, None, 1, 2, 2, 3, 4][: rng.choice([3, 7])]) for _ in range(25)]
    weights = [rng.random() for _ in range(3)]
    target = {size: weight / sum(weights) for size, weight in enumerate(weights, 1)}
    load(con, "t", "id INT, size INT", list(enumerate(values)))
    con.execute("CALL canceis_align('a', 'size', target := map(?, ?))", [list(target), list(target.values())])
    final = column(con, "SELECT size FROM processing.t ORDER BY id")
    assert all(old in (None, new) and new is not None for old, new in zip(values, final, strict=True))

    def gap(counts):
        return sum((count - 25 * share) ** 2 for count, share in zip(counts, target.values(), strict=True))

    missing = values.count(None)
    fillings = [added for added in product(range(missing + 1), repeat=3) if sum(added) == missing]
    best = min(gap([values.count(size) + n for size, n in zip(target, added, strict=True)]) for added in fillings)
    assert gap([final.count(size) for size in target]) == pytest.approx(best)


def test_each_group_reaches_the_target_within_rows(con):
    data = [(id // 2, id % 2, id % 3, "a" if id < 30 else None) for id in range(330)]
    load(con, "t", "id INT, n INT, area INT, kind TEXT", data, member="n")
    con.execute("CALL canceis_variable('kind', codes := {flat: 'a', house: 'b'})")
    con.execute("CALL canceis_align('a', 'kind', {flat: 0.3, house: 0.7}, rows := 'id < 150', group_by := ['area'])")
    counts = (
        "SELECT count(*) FILTER (kind = 'a'), count(*) FILTER (kind = 'b'), count(*) FROM processing.t GROUP BY area"
    )
    assert rows(con, counts) == [(30, 70, 110)] * 3
    assert rows(con, "FROM audit.warnings") == []
    assert all(column(con, "SELECT ok FROM canceis_verify()"))


def test_a_target_out_of_reach_is_reported(con):
    load(con, "t", "id INT, size INT", [(id, 1 if id < 8 else None) for id in range(10)])
    con.execute("CALL canceis_align('a', 'size', MAP {1: 0.5, 2: 0.5})")
    assert rows(con, "SELECT value, known, filled, shortfall FROM audit.alignment ORDER BY value") == [
        ("1", 8, 0, -3),
        ("2", 0, 2, 3),
    ]
    assert "falls short at 2 by 3.0 of 5.0" in value(con, "SELECT message FROM audit.warnings")


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("MAP {1: 0.5, 2: 0.4}", "sum to 0.9"),
        ("MAP {1: 1.5, 2: -0.5}", "target must be"),
        ("MAP {1: 0.5, 200: 0.5}", "not a valid value"),
        ("MAP {1.5: 1}", "not a valid value"),
    ],
)
def test_a_bad_target_changes_nothing(families, target, message):
    with refused(families, message):
        families.execute(f"CALL canceis_align('a', 'age', {target})")
