"""The NIM and the edit compiler against exhaustive search, on random edits and households."""

import random
from collections import defaultdict

import pytest

import oracle
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.edits import to_sql
from canceis_db.edits.compiler import edits_named
from canceis_db.edits.to_arrays import RuleArrays
from canceis_db.engine.database import Database
from canceis_db.engine.sql import sql
from canceis_db.records.encoding import Encoding
from canceis_db.records.scope import Scope
from canceis_db.records.staging import stage
from canceis_udfs.shared.edits import FAILING, new_state, start
from canceis_udfs.shared.jit import kernel
from helpers import rows, seeds

VARIABLES = [*oracle.MEMBER, *oracle.UNIT]


@kernel
def fails(dlt, state):
    start(dlt, state)
    return state.counts[FAILING] > 0


@pytest.mark.parametrize("seed", seeds(4))
def test_sql_and_kernel_agree_with_the_oracle_on_every_rule(con, seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(to_sql, "MOST_RULES_TESTED", 0)
        monkeypatch.setattr(to_sql, "_WORD", 3)
    rng = random.Random(seed)
    rules = [oracle.random_rule(rng) for _ in range(12)]
    households = {id: oracle.random_household(rng, rng.randrange(5), blanks=0.05) for id in range(60)}
    oracle.load_households(con, households)
    con.execute("CALL canceis_dlt('random', ?)", [oracle.dlt_text(rules)])
    con.execute("CALL canceis_check('check')")
    expected = {
        (str(id), str(n + 1), choice) for id, h in households.items() for n, choice in oracle.all_cases(rules, h)
    }
    assert expected

    checked = rows(con, "SELECT unit, rule, positions FROM audit.failures WHERE edit = 'random'")
    assert sorted((unit, rule, tuple(positions)) for unit, rule, positions in checked) == sorted(expected)
    stored = rows(con, "SELECT rule, sql FROM spec.rules")
    assert {(unit, rule, tuple(at)) for rule, query in stored for unit, at in rows(con, query)} == expected

    dictionary = Dictionary.read(Database(con))
    scope = Scope(dictionary, list(dictionary.tables.values()), edits_named(dictionary, ["random"]))
    stage(scope)
    encoding = Encoding(dictionary.db, scope)
    records, _ = encoding.fetch(sql("(SELECT *, id - 1 AS slot FROM _units)"))
    for chosen in [*([rule] for rule in scope.rules), scope.rules]:
        arrays = RuleArrays(chosen, encoding.unit_columns, encoding.member_columns, encoding.number)
        for id, household in households.items():
            size = oracle.size_of(household)
            cells = records.unit_columns + size * records.member_columns
            state = new_state(arrays.for_size(size), cells)
            state.values[:] = records.values[records.offset[id] :][:cells]
            failed = any(unit == str(id) and rule in {r.name for r in chosen} for unit, rule, _ in expected)
            assert fails(arrays.for_size(size), state) == failed


def scenario(rng):
    """Rules that some households of each size pass, with donors and recipients."""
    while True:
        rules = [oracle.random_rule(rng) for _ in range(rng.randrange(4, 10))]
        drawn = {size: [oracle.random_household(rng, size) for _ in range(100)] for size in (1, 2, 3)}
        donors = [[h for h in households if oracle.passes(rules, h)][:6] for households in drawn.values()]
        failing = [
            h for households in drawn.values() for h in [h for h in households if not oracle.passes(rules, h)][:4]
        ]
        if min(map(len, donors)) == 6 and len(failing) >= 6:
            blanked = [oracle.random_household(rng, size, blanks=0.15) for size in (1, 2, 3) * 3]
            return rules, dict(enumerate([h for some in donors for h in some] + failing + blanked))


def audited_actions(con):
    found = defaultdict(list)
    query = "SELECT unit::INT, donor::INT, changes, d_fa, d_ap, d_fpa, probability FROM audit.actions"
    for unit, donor, changes, *numbers in rows(con, query):
        cells = sorted((int(c["member"] or 0) // 10, c["variable"], c["value"]) for c in changes)
        found[unit].append(((donor, cells), numbers))
    return found


@pytest.mark.parametrize("seed", seeds(12))
def test_actions_distances_and_probabilities_equal_an_exhaustive_search(con, seed):
    rng = random.Random(seed)
    rules, households = scenario(rng)
    impute = [rng.choice(list(oracle.MEMBER)), *rng.sample(VARIABLES, rng.choice([2, 3]))]
    match = rng.sample(VARIABLES, 1)
    soft = [oracle.random_rule(rng)[:2] for _ in range(3)] if seed % 4 == 3 else []
    named = {variable for rule in rules for proposition, _ in rule for variable in proposition.variables}
    weights = {variable: rng.choice([1, 1, 0, 0.4, 2.5]) for variable in sorted({*impute, *match, *named})}
    alpha, gamma, t = rng.choice([0.6, 0.9, 1]), rng.choice([1, 1.1, 1.6, 4]), rng.choice([0, 1, 50])
    reorder, nearest = seed % 3 == 1, rng.choice([3, 40])
    oracle.load_households(con, households)
    con.execute("CALL canceis_dlt('hard', ?)", [oracle.dlt_text(rules)])
    if soft:
        con.execute("CALL canceis_dlt('later', ?)", [oracle.dlt_text(soft)])
    con.execute(
        """CALL canceis_nim('nim', ?, edits := ['hard'], respect := ?, match := ?, weights := ?, alpha := ?, gamma := ?,
        t := ?, reorder := ?, donors := ?, search := 0, detail := true)""",
        [impute, ["later"] if soft else None, match, weights, alpha, gamma, t, reorder, nearest],
    )

    def is_donor(h):
        return oracle.passes(rules, h) and all(value is not None for (_, v), value in h.items() if v in impute)

    donors = {id: h for id, h in households.items() if is_donor(h)}
    outcome = {id: rest for id, *rest in rows(con, "SELECT unit::INT, status, level, is_donor FROM audit.units")}
    assert {id for id in households if outcome[id][2]} == set(donors)
    found, compared = audited_actions(con), 0
    for id, recipient in households.items():
        if id in donors:
            continue
        ranked, ambiguous = [], False
        for donor_id, donor in donors.items():
            if oracle.size_of(donor) == oracle.size_of(recipient):
                ways = [
                    (oracle.d_fp(recipient, way, weights), way)
                    for way in (oracle.pairings(recipient, donor) if reorder else [donor])
                ]
                least, way = min(ways, key=lambda option: option[0])
                ranked.append((least, donor_id, way, sum(d < least + 1e-9 for d, _ in ways) > 1))
        ranked.sort(key=lambda option: option[:2])
        offers = []
        for end in range(nearest, len(ranked) + nearest, nearest):
            # Where the nearest donors or pairings tie, the choice is free, and there is nothing to compare with.
            ambiguous |= end < len(ranked) and ranked[end][0] - ranked[end - 1][0] < 1e-7
            ambiguous |= any(tied for *_, tied in ranked[:end])
            for _, donor_id, donor, _ in ranked[end - nearest : end]:
                offers += [
                    (donor_id, *action) for action in oracle.actions(recipient, donor, rules, impute, weights, alpha)
                ]
            if offers:
                break
        if ambiguous:
            continue
        compared += 1
        if not offers:
            assert outcome[id][1] != 1
            continue
        before = oracle.all_cases(soft, recipient)
        most = max(len(action[1]) for action in oracle.kept(offers, gamma, t))
        clean = [a for a in offers if oracle.all_cases(soft, recipient | a[1]) <= before]
        if any(action[:-1] not in clean for action in oracle.kept(offers, gamma, t)):
            offers = [action for action in clean if len(action[1]) <= most] or offers
        expected = sorted(
            ((donor, sorted((p, v, f"{x:g}" if v == "pay" else str(x)) for (p, v), x in changes.items())), numbers)
            for donor, changes, *numbers in oracle.kept(offers, gamma, t)
        )
        assert outcome[id][:2] == ["imputed", 1]
        assert [action for action, _ in sorted(found[id])] == [action for action, _ in expected]
        assert [n for _, n in sorted(found[id])] == [pytest.approx(n, abs=1e-8) for _, n in expected]
    assert compared

    # Whatever the level, an imputed household passes, and an unresolved one is as it was.
    after = {id: {(0, "rooms"): rooms, (0, "kind"): kind} for id, rooms, kind in rows(con, "FROM processing.units")}
    for id, line, *values in rows(con, "FROM processing.members"):
        after[id] |= {(line // 10, v): value for v, value in zip(oracle.MEMBER, values, strict=True)}
    for id, household in after.items():
        assert is_donor(household) if outcome[id][0] == "imputed" else household == households[id]
