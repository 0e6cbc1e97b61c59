"""Random conditions from the whole grammar, against plain SQL: in the check, after the NIM, and in its search."""

import random
from itertools import combinations

import pytest

from helpers import column, rows, seeds
from random_conditions import ASKED, DESCRIBED, MEMBER, UNIT, Conjunction, failing, household, make_tables

SEEDS = seeds(3)
PROCESSING = ("processing.homes", "processing.persons", "processing.dead")


def start(con, rng, sizes, count, blanks):
    households = {id: household(rng, rng.choice(sizes), blanks * (id % 2)) for id in range(count)}
    make_tables(con, households)
    con.execute(DESCRIBED)
    return households


def define(con, rng, most):
    """An edit 'r' that some units fail, but at most so many; and its plain queries."""
    rules = []
    while len(rules) < 2:
        rule = Conjunction(rng)
        rules += [rule] * (0 < len(failing(con, [rule.query()])) <= most / 2)
    con.execute("CALL canceis_rule('r', ?)", [" OR ".join(rule.ours for rule in rules)])
    return [rule.query() for rule in rules]


@pytest.mark.parametrize("seed", SEEDS)
def test_we_fail_the_units_that_plain_sql_fails(con, seed):
    rng = random.Random(seed)
    start(con, rng, range(5), 60, 0.12)
    rules = {f"r{number}": Conjunction(rng) for number in range(8)}
    for name, rule in rules.items():
        con.execute("CALL canceis_rule(?, ?)", [name, rule.ours])
    con.execute("CALL canceis_check('c')")
    for name, rule in rules.items():
        found = column(con, "SELECT unit::INT FROM audit.failures WHERE edit = ?", name)
        assert set(found) == failing(con, [rule.query()]), rule.ours


@pytest.mark.parametrize("seed", SEEDS)
def test_after_the_nim_plain_sql_fails_only_the_unresolved(con, seed):
    rng = random.Random(1000 + seed)
    start(con, rng, [1, 2, 3], 80, 0.08)
    queries = define(con, rng, 50)
    impute = [*MEMBER, *UNIT, "mother", "kids"]
    impute = impute if seed % 2 else rng.sample(impute, 6)
    con.execute("CALL canceis_nim('n', ?, edits := ['r'])", [impute])
    queries += [f"SELECT id FROM {'H' if v in UNIT else 'P'} WHERE {v} IS NULL" for v in impute if v != "kids"]
    queries += [f"SELECT id FROM P WHERE (kids IS NOT NULL) <> {ASKED.format('P')}"] * ("kids" in impute)
    status = dict(rows(con, "SELECT unit::INT, status FROM audit.units"))
    assert "imputed" in status.values()
    assert failing(con, queries, PROCESSING) == {id for id in status if status[id] == "unresolved"}


def cells(own, impute):
    """By the member's place from 1, or 0 for the unit's."""
    return {(at, v): row[v] for at, row in enumerate([own[0], *own[1]]) for v in impute if v in row}


def changed(own, changes):
    unit, *members = (
        row | {v: x for (place, v), x in changes.items() if place == at} for at, row in enumerate([own[0], *own[1]])
    )
    return unit, members, own[2]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_actions_are_the_least_changes_that_plain_sql_passes(con, seed):
    rng = random.Random(2000 + seed)
    households = start(con, rng, [2], 24, 0.08)
    queries = define(con, rng, 16)
    impute = ["age", "hours", "rate", "born", "job", "rooms", "region"]
    text = " ".join(column(con, "SELECT fail_if FROM spec.rules WHERE edit = 'r'"))
    # With age goes whether kids was skipped, which these households do not record.
    named = [v for v in impute if v in text and not (v == "age" and "kids" in text)]
    impute = rng.sample(named, min(3, len(named))) or ["hours"]
    con.execute("CALL canceis_nim('n', ?, edits := ['r'], t := 1, search := 0, gamma := 1e9, detail := true)", [impute])
    given, failed = {id: cells(own, impute) for id, own in households.items()}, failing(con, queries)
    donors = [id for id in households if id not in failed and None not in given[id].values()]
    tried = []
    for id, own in given.items():
        for donor in donors if id not in donors else ():
            missing = [cell for cell in own if own[cell] is None]
            others = [cell for cell in own if own[cell] not in (None, given[donor][cell])]
            subsets = (subset for count in range(len(others) + 1) for subset in combinations(others, count))
            tried += [(id, donor, frozenset([*missing, *subset])) for subset in subsets]
    results = (changed(households[id], {cell: given[donor][cell] for cell in taken}) for id, donor, taken in tried)
    make_tables(con, dict(enumerate(results)), "tried_")
    failed, least = failing(con, queries, ("tried_h", "tried_p", "tried_d")), {}
    for number, (id, donor, taken) in enumerate(tried):
        if number not in failed and not any(less <= taken for less in least.setdefault((id, donor), [])):
            least[id, donor].append(taken)
    expected = {(*pair, taken) for pair, ways in least.items() for taken in ways}
    found = set()
    offered = """SELECT unit::INT, donor::INT, changes
        FROM audit.actions SEMI JOIN (FROM audit.units WHERE level = 1) USING (unit)"""
    for id, donor, changes in rows(con, offered):
        places = [None, *(str(member["line"]) for member in households[id][1])]
        found.add((id, donor, frozenset((places.index(c["member"] or None), c["variable"]) for c in changes)))
    assert found == expected, text
