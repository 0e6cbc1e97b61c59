"""Whole dwelling imputation."""

import random
from collections import Counter, defaultdict

import pytest

import canceis_db
from canceis_db.engine.sql import source
from helpers import column, load, record, refused, rows, seeds, snapshot, value

KEYS = ["area", "ed", "kind", "size"]


def random_census(con, rng, dwellings=120, shuffle=False):
    """Dwellings with text identifiers, households under them and persons under those."""
    frame, households, persons = {}, [], []
    for number in range(dwellings):
        id, ed, status = f"{number:04}", rng.randrange(6), rng.choice([1, 1, 1, 2, 3, 3, 4, 5])
        sizes = [rng.randrange(1, 3) for _ in range(rng.choice([1, 1, 2]))] if status in (1, 2, 4) else []
        kind = rng.choice(["flat", "house", None] if status > 1 else ["flat", "house"])
        frame[id] = {
            "status": status,
            "area": ed // 3,
            "ed": f"0{ed}",
            "kind": kind,
            "size": sum(sizes) or None,
            "rent": number,
        }
        households += [(id, household, f"0{ed}", rng.random()) for household in range(len(sizes))]
        persons += [
            (id, h, p, f"0{ed}", rng.choice([None, number])) for h, size in enumerate(sizes) for p in range(size)
        ]
    tables = [[(id, *dwelling.values()) for id, dwelling in frame.items()], households, persons]
    for table in tables if shuffle else []:
        random.Random(0).shuffle(table)
    load(con, "dwellings", "id TEXT, status INT, area INT, ed TEXT, kind TEXT, size INT, rent INT", tables[0])
    load(con, "households", "id TEXT, household INT, ed TEXT, income DOUBLE", tables[1], member="household")
    load(
        con,
        "persons",
        "id TEXT, household INT, person INT, ED TEXT, age INT",
        tables[2],
        unit=["id", "household"],
        member="person",
    )
    return frame


def contents(con, schema):
    """Each dwelling's whole record, less its key, status and geography."""
    found = defaultdict(list)
    for table, kept in [("dwellings", ", status, area"), ("households", ""), ("persons", "")]:
        for id, *rest in rows(con, f"SELECT id, * EXCLUDE (id, ed{kept}) FROM {schema}.{table} ORDER BY ALL"):
            found[id].append((table, rest))
    return found


@pytest.mark.parametrize("seed", seeds(5))
def test_matching_and_copying_keep_every_promise(con, seed):
    rng = random.Random(seed)
    frame = random_census(con, rng)
    match, max_uses, min_ratio = rng.sample(KEYS, 3), rng.choice([1, 1, 2, 3]), rng.choice([0, 0.4, 1, 2])
    must_match = [key for key in KEYS if key not in match and seed % 2]
    levels = [must_match + match[:kept] for kept in range(3, -1, -1)]
    before = snapshot(con)
    con.execute(
        "CALL canceis_wdi('w', 'status', ['area', 'ed'], match := ?, must_match := ?, max_uses := ?, min_ratio := ?)",
        [match, must_match, max_uses, min_ratio],
    )
    outcome = {id: rest for id, *rest in rows(con, "SELECT unit, donor, level FROM audit.units WHERE NOT is_donor")}
    donors = [id for id, dwelling in frame.items() if dwelling["status"] == 1]
    waiting = [id for id, dwelling in frame.items() if dwelling["status"] in (3, 4)]
    assert sorted(outcome) == waiting

    # Follow the step's own choices, and check that each group was served exactly as far as it was open.
    uses = Counter()
    for level, keys in enumerate(levels, 1):
        groups = defaultdict(list)
        for id in waiting:
            known = tuple(frame[id][key] is not None for key in keys)
            groups[
                sum(known), known, tuple((key, frame[id][key]) for key in keys if frame[id][key] is not None)
            ].append(id)
        for (*_, values), recipients in sorted(groups.items(), reverse=True):
            free = [id for id in donors if uses[id] < max_uses and all(frame[id][key] == own for key, own in values)]
            is_open = level == len(levels) or len(free) > min_ratio * len(recipients)
            served = [id for id in recipients if outcome[id][1] == level]
            assert len(served) == is_open * min(len(recipients), sum(max_uses - uses[id] for id in free))
            assert {outcome[id][0] for id in served} <= set(free)
            uses.update(outcome[id][0] for id in served)
            waiting = [id for id in waiting if id not in served]
    assert max(uses.values()) <= max_uses
    assert column(con, "SELECT unit FROM diagnostics.unresolved ORDER BY unit") == waiting

    reported, final = contents(con, "response"), contents(con, "processing")
    assert final == {id: reported[outcome.get(id, [None])[0] or id] for id in frame}
    places = "SELECT id, status, area, ed FROM {}.dwellings ORDER BY id"
    assert rows(con, places.format("processing")) == rows(con, places.format("response"))
    for table in ("households", "persons"):
        assert all(ed == frame[id]["ed"] for id, ed in rows(con, f"SELECT id, ed FROM processing.{table}"))
    assert all(column(con, "SELECT ok FROM canceis_verify()"))
    con.execute("CALL canceis_undo('w')")
    assert snapshot(con) == before


def test_row_order_and_threads_change_nothing_and_the_seed_does():
    def result(threads, shuffle, seed=0):
        with canceis_db.connect() as con:
            con.execute(f"SET threads = {threads}")
            random_census(con, random.Random(1), shuffle=shuffle)
            con.execute("CALL canceis_wdi('w', 'status', ['area', 'ed'], match := ['area', 'kind'], seed := ?)", [seed])
            return snapshot(con, ["processing"])

    assert result(1, False) == result(3, True) != result(1, False, seed=1)


def test_the_appendixs_six_levels_serve_a_silent_district_from_its_supervisors_area(con):
    con.execute("""
        CALL canceis_load('d', $$
            SELECT lpad(range::TEXT, 5, '0') AS id, range // 100 AS super_id, range // 20 AS ed_id,
                range % 2 AS dwell_type_d,
                IF(ed_id = 7, 3, 1) AS dwell_status, dwell_size_d(1 + range % 7, top := 12) AS dwell_size_d,
                dwell_size_grp(dwell_size_d) AS dwell_size_grp
            FROM range(300)$$, unit := 'id');
        CALL canceis_wdi('w', status := 'dwell_status', keep := ['super_id', 'ed_id'], levels := [
            ['super_id', 'ed_id', 'dwell_type_d', 'dwell_size_d'], ['super_id', 'ed_id', 'dwell_type_d'],
            ['super_id', 'ed_id'], ['super_id', 'dwell_type_d', 'dwell_size_grp'], ['super_id', 'dwell_type_d'],
            ['super_id']]);
    """)
    served = "SELECT level, donor::INT // 100, length(donor), count(*) FROM audit.units WHERE NOT is_donor GROUP BY ALL"
    assert rows(con, served) == [(4, 1, 5, 20)]
    assert column(con, "SELECT recipients FROM diagnostics.wdi_levels ORDER BY level") == [0, 0, 0, 20, 0, 0]


@pytest.fixture
def village(con):
    """One donor of two persons; 2 reported one person, 3 only a head count of four, and 4 nothing."""
    dwellings = [(1, 1, 1, "a", 2), (2, 4, 2, "a", 1), (3, 4, 2, "a", 4), (4, 3, 2, None, None), (5, 5, 2, "a", 0)]
    load(con, "d", "id INT, status INT, district INT, kind TEXT, heads INT", dwellings)
    load(con, "p", "id INT, n INT, age INT", [(1, 1, 40), (1, 2, None), (2, 1, 70)], member="n")
    return con


def test_diagnostics_and_warnings_say_what_was_lost(village):
    assert rows(village, "CALL canceis_wdi_supply('status', by := ['district'])") == [
        ("1", 1, 0, 0, 0, 1, None),
        ("2", 3, 1, 2, 1, 0, 0),
    ]
    village.execute("CALL canceis_wdi('w', 'status', ['kind'], match := ['kind', 'district'], min_ratio := 0)")
    levels = "SELECT level, recipients, persons_before, persons_after, key_replaced, head_count_changed, no_key"
    assert rows(village, f"{levels} FROM diagnostics.wdi_levels WHERE recipients > 0") == [(2, 3, 1, 6, 3, 2, 1)]
    warnings = " ".join(column(village, "SELECT message FROM audit.warnings"))
    for expected in (
        "head count of 2 dwellings changed",
        "1 dwelling matched on no key",
        "district looks like geography",
    ):
        assert expected in warnings
    assert rows(village, "CALL canceis_wdi_outcome('w', by := ['kind'])") == [
        ("a", 2, 0, {"2": 2}, 1, {"3": 1}),
        (None, 1, 0, {"2": 1}, 0, None),
    ]
    assert rows(village, "SELECT DISTINCT id > 1, age_flag FROM audit.p_flags ORDER BY ALL") == [
        (False, None),
        (True, "w"),
    ]
    assert "(no row) -> (blank)" in " ".join(column(village, "CALL canceis_explain('w', 2)"))


def test_a_recipient_without_a_donor_stays_and_is_told_what_to_loosen(village):
    village.execute("CALL canceis_wdi('w', 'status', ['district'], must_match := ['kind'], max_uses := 1)")
    reasons = column(village, "SELECT reason FROM diagnostics.unresolved ORDER BY unit")
    assert reasons == [
        "every donor with kind = a has served 1 times; raise max_uses, or take a key out of must_match",
        "every donor has served 1 times; raise max_uses",
    ]
    village.execute("CALL canceis_wdi('w', 'status', ['district'], levels := [['district']])")
    assert column(village, "SELECT DISTINCT reason FROM diagnostics.unresolved") == [
        "there is no donor with district = 2; add a level with fewer keys"
    ]
    assert rows(village, "FROM audit.changes") == []


def test_a_copied_dwelling_does_not_donate_to_the_nim_and_later_steps_are_undone_with_it(village):
    before = snapshot(village)
    village.execute("""
        CALL canceis_update('u', 'UPDATE processing.p SET age = 9 WHERE age IS NULL');
        CALL canceis_wdi('w', 'status', ['district']);
        CALL canceis_derive('double', 'p.double', 'age * 2');
        CALL canceis_nim('n', ['age']);
    """)
    assert column(village, "SELECT unit FROM audit.donor_pool WHERE step = 'n'") == ["1"]
    assert all(column(village, "SELECT ok FROM canceis_verify()"))
    village.execute("CALL canceis_undo('u')")
    assert snapshot(village) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("status := 'heads', keep := ['district']", "heads is not 1 to 5 in 2 dwellings (4 has NULL, 5 has 0)"),
        ("status := 'age', keep := ['district']", "variable of the dwelling table"),
        ("status := 'status'", "keep is required"),
        ("'status', []", "keep is empty"),
        ("'status', ['distrct']", "Did you mean 'district'?"),
        ("'status', ['district'], match := ['age']", "not a column of 'd'"),
        ("'status', ['district'], match := ['kind'], levels := [['kind']]", "either match"),
        ("'status', ['district'], max_uses := 0", "max_uses must be"),
    ],
)
def test_a_bad_call_changes_nothing(village, arguments, message):
    with refused(village, message):
        village.execute(f"CALL canceis_wdi('w', {arguments})")


def test_the_example_restores_the_population(con):
    con.execute(source("examples/dwellings"))
    imputed = (
        "WHERE dwelling IN (SELECT dwelling FROM response.dwellings WHERE outcome IN ('no_contact', 'last_resort'))"
    )
    true = value(con, f"SELECT count(*) FROM canceis_census_persons(20000, vacant := 0.05, truth := true) {imputed}")
    assert value(con, f"SELECT count(*) FROM processing.persons {imputed}") == pytest.approx(true, rel=0.02)
    assert value(con, "SELECT sum(head_count_changed) FROM diagnostics.wdi_levels") == 0
    assert rows(con, "FROM diagnostics.unresolved") == []
    assert record(con, "CALL canceis_check('after')")["failed"] == 0


def test_check_in_finds_what_a_load_would_refuse(con):
    con.execute("""
        CREATE TABLE received AS FROM (VALUES ('01', 'a', 1), ('01', 'a', 1), (NULL, 'a', 1), ('02', ' ', 1),
            ('03', 'b', NULL), ('04', 'b', 1)) AS t(id, ed, status);
        CREATE TABLE frame AS FROM (VALUES ('a', 5), ('b', 2), ('c', 3)) AS t(ed, expected);
    """)
    assert rows(
        con,
        "CALL canceis_check_in('received', unit := 'id', status := 'status', district := 'ed', expected := 'frame')",
    ) == [
        ("repeated record", 1, ["01"]),
        ("missing identifier", 2, ["02", "row 3"]),
        ("missing status", 1, ["03"]),
        ("listing count", 2, ["a", "c"]),
    ]
    assert rows(con, "SELECT records, expected FROM audit.check_in WHERE problem = 'listing count' ORDER BY key") == [
        (1, 5),
        (0, 3),
    ]


def test_a_persons_own_status_is_copied_and_a_kept_name_goes_to_nobody_else(con):
    load(con, "d", "id INT, status INT, area TEXT", [(1, 1, "a"), (2, 4, "b"), (3, 2, "b")])
    persons = [(1, n, "married", "donor") for n in (1, 2, 3)] + [(2, 1, None, "Xena"), (2, 2, None, None)]
    load(con, "p", "id INT, n INT, status TEXT, name TEXT", persons, member="n")
    con.execute("CALL canceis_wdi('w', 'd.status', ['area', 'name'])")
    assert rows(con, "SELECT status, name FROM processing.p WHERE id = 2 ORDER BY n") == [
        ("married", "Xena"),
        ("married", None),
        ("married", None),
    ]
    assert column(con, "SELECT rate FROM diagnostics.imputation_rates") == [0.5]
    con.execute("CALL canceis_update('u', 'UPDATE processing.d SET status = IF(id = 3, 3, 1)')")
    con.execute("CALL canceis_wdi('again', 'd.status', ['area'])")
    assert column(con, "SELECT unit FROM audit.donor_pool WHERE step = 'again'") == ["1"]


@pytest.mark.parametrize(
    "arguments",
    [
        "must_match := ['size'], match := ['district']",
        "must_match := ['size'], match := ['district'], max_uses := 1",
        # Those who lack the size also have a district without donors, and so wait for level 2.
        "levels := [['place', 'size'], []]",
    ],
)
def test_those_who_lack_a_key_get_the_donors_values_whatever_the_others_asked_for(con, arguments):
    con.execute(f"""
        CALL canceis_load('d', $$
            SELECT range AS id, id // 400 AS district, id % 20 AS lot, IF(lot < 3, 3, IF(lot < 6, 4, 1)) AS status,
                IF(status = 3, -1, district) AS place,
                CASE status WHEN 4 THEN 1 WHEN 1 THEN 1 + floor(3 * canceis_uniform(0, id, 0))::INT END AS size
            FROM range(4000)$$, unit := 'id');
        CALL canceis_wdi('w', 'status', ['district', 'place', 'lot'], {arguments});
    """)
    mean = dict(rows(con, "SELECT status, avg(size) FROM processing.d GROUP BY status"))
    assert mean[3] == pytest.approx(mean[1], rel=0.02)
    assert value(con, "SELECT avg(uses) FROM diagnostics.donor_reuse") < 1.01


@pytest.mark.parametrize(("keys", "warns"), [("['size']", True), ("['size', 'rural']", False)])
def test_a_copy_that_fails_by_a_kept_column_is_warned_of(con, keys, warns):
    data = [(n, n % 2, 3 if n < 40 else 1, n % 3, 5 if n >= 40 and n % 2 and n % 7 else None) for n in range(300)]
    load(con, "d", "id INT, rural INT, status INT, size INT, land INT", data)
    con.execute("CALL canceis_variable('land', applies_if := 'rural = 1')")
    con.execute("CREATE TABLE gone AS SELECT 1; CALL canceis_rule('r', 'rural IN (FROM gone)'); DROP TABLE gone")
    con.execute(f"CALL canceis_wdi('w', 'status', keep := ['rural'], must_match := {keys})")
    broken = """SELECT count(*) FROM audit.units AS a JOIN processing.d AS r ON r.id = a.unit::INT
        JOIN processing.d AS d ON d.id = a.donor::INT
        WHERE (r.land IS NULL) = (r.rural = 1) AND (d.land IS NULL) <> (d.rural = 1)"""
    counts = [int(message.split()[0]) for message in column(con, "SELECT message FROM audit.warnings")]
    assert counts == [value(con, broken)] * warns
