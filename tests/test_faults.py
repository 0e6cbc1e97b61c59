"""Faults that users have met in other imputation tools, tried on every procedure that they touch."""

from collections import Counter

import duckdb
import pytest

from helpers import column, load, record, refused, rows, snapshot, value, verified

BY_DONOR = {
    "nim": "nim('s', ['x'], donors := 40)",
    "guided": "nim('s', ['x'], guide := true)",
    "em": "em('s', ['x'], bands := {x: [0, 20]})",
    "synthetic": "em('s', ['x'], match := ['id'], bands := {id: [0, 3]})",
    "loglinear": "loglinear('s', ['x'], ['g'])",
    "wdi": "wdi('s', 'status', ['g'], max_uses := 99)",
}
EVERY_STEP = BY_DONOR | {
    "member": "nim('s', ['y'], per := 'member')",
    "household": "nim('s', ['x', 'y'], group_by := ['g'])",
    "household_em": "em('s', ['y'], group_by := ['g'])",
    "check": "check('s')",
    "deduce": "deduce('s', ['x', 'y'])",
    "align": "align('s', 'x', MAP {10: 0.5, 30: 0.5})",
    "derive": "derive('s', 't.z', 'x + 1')",
    "update": "update('s', 'UPDATE processing.t SET x = x + 0')",
    "deck": "truth_deck('s', ['x', 'y'])",
}


def load_values(con, values, group=lambda id: 0):
    data = [(id, group(id), x, 1 if x in (10, 30) else 3) for id, x in enumerate(values, 1)]
    load(con, "t", "id INT, g INT, x INT, status INT", data)


@pytest.mark.parametrize("call", BY_DONOR.values(), ids=BY_DONOR)
def test_two_donors_give_their_own_values_and_an_unknown_code_is_never_donated(con, call):
    load_values(con, [10, 30, *[None] * 20, 77])
    con.execute("CALL canceis_variable('x', min := 0, max := 50)")
    con.execute("CALL canceis_update('a', 'UPDATE processing.t SET status = 1 WHERE x = 77')")
    con.execute(f"CALL canceis_{call}")
    assert set(column(con, "SELECT x FROM processing.t WHERE id BETWEEN 3 AND 22")) == {10, 30}
    if call.startswith("wdi"):
        assert "invalid" in value(con, "SELECT string_agg(message) FROM audit.warnings")
    else:
        assert rows(con, "SELECT old_value, reason FROM audit.changes WHERE step = 's' AND unit = '23'") == [
            ("77", "invalid")
        ]
        assert value(con, "SELECT units FROM diagnostics.edit_failures WHERE edit = 'invalid'") == 1


@pytest.mark.parametrize("call", ["nim('s', ['x']", "wdi('s', 'status', ['g']"])
def test_a_class_without_a_donor_is_named_and_the_others_are_imputed(con, call):
    load_values(con, [10, None, None], group=lambda id: 7 * (id == 3))
    con.execute(f"CALL canceis_{call}, must_match := ['g'])")
    assert column(con, "SELECT x FROM processing.t ORDER BY id") == [10, 10, None]
    assert "g = 7" in value(con, "SELECT reason FROM diagnostics.unresolved WHERE unit = '3'")


@pytest.mark.parametrize(
    ("call", "refusal"),
    [
        ("nim('s', ['x'], group_by := ['x'])", "cannot both"),
        ("nim('s', ['x'], must_match := ['x'])", "cannot both"),
        ("nim('s', ['x'], match := ['x'], order_by := ['x'])", None),
        ("nim('s', ['x'], guide := {x: 'x'})", "cannot guide"),
        ("em('s', ['x'], group_by := ['x'])", "cannot both"),
        ("em('s', ['x'], match := ['x'])", None),
        ("loglinear('s', ['x'], ['x'])", "cannot both"),
        ("loglinear('s', ['x'], ['g'], strata := ['x'])", "lack a stratum"),
        ("align('s', 'x', MAP {10: 1}, group_by := ['x'])", "cannot both"),
        ("wdi('s', 'status', ['g'], match := ['x'], must_match := ['x'])", None),
    ],
)
def test_an_imputed_column_that_also_groups_or_matches(con, call, refusal):
    load_values(con, [10, 30, None])
    if refusal:
        with refused(con, refusal):
            con.execute(f"CALL canceis_{call}")
    else:
        con.execute(f"CALL canceis_{call}")
        assert column(con, "SELECT x IN (10, 30) FROM processing.t") == [True] * 3


@pytest.mark.parametrize("method", ["nim", "em", "wdi"])
def test_use_is_spread_over_identical_donors(con, method):
    con.execute(
        "CALL canceis_load('t', ?, 'id')",
        ["SELECT range id, 0 g, IF(id < 1000, 10, NULL) x, IF(x = 10, 1, 3) status FROM range(2000)"],
    )
    con.execute(f"CALL canceis_{BY_DONOR[method]}")
    uses = Counter(column(con, "SELECT donor FROM audit.changes"))
    assert (uses.total(), len(uses) > 580, max(uses.values()) < 9) == (1000, True, True)


@pytest.mark.parametrize(
    "values",
    [[], [10], [None], [None] * 3, [10, 30], [77, 77]],
    ids=["empty", "one", "lone", "null", "clean", "failing"],
)
def test_every_step_finishes_cleanly_on_a_degenerate_table(con, values, tmp_path):
    load_values(con, values)
    load(con, "p", "id INT, n INT, y INT", [(id, 1, x) for id, x in enumerate(values, 1)], member="n")
    con.execute("CALL canceis_rule('high', 'x > 50'); CALL canceis_rule('tall', 'y > 50')")
    lacking = sum(x not in (10, 30) for x in values)
    for name, call in EVERY_STEP.items():
        step = record(con, f"CALL canceis_{call}")
        if name in (*BY_DONOR, "member", "household", "household_em"):
            assert (step["units"], step["failed"], step["unresolved"]) == (len(values), lacking, lacking), name
            assert len(rows(con, "FROM diagnostics.unresolved WHERE reason IS NOT NULL")) == lacking, name
        if name in ("household", "em", "wdi"):
            assert verified(con), name
            assert rows(con, "SELECT count(*) FROM canceis_uncertainty('u', ['x'], replicates := 2) WHERE se <> 0") == [
                (0,)
            ]
    con.execute("CALL canceis_evaluate('t', 'source_t'); CALL canceis_export(?)", [str(tmp_path)])
    for view in column(
        con,
        "SELECT schema_name || '.' || view_name FROM duckdb_views() WHERE database_name = 'memory' AND NOT internal",
    ):
        rows(con, f"FROM {view}")


# In the roles of key, member key, area, status, two coded variables and an amount.
NAMES = [
    ["unit", "member", "size", "order", "x", "donor", "p1"],
    ["Age Group", "âge", "a.b", "it's", 'say "hi"', "a;--b", "{x} $step /*"],
    ["rowid", "position", "k0", "id", "t", "variable", "value"],
    ["step", "c", "u", "old_value", "c0", "g0", "key0"],
]


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def run_everything(con, tables, names, labels, folder):
    homes, people = tables
    key, member, area, status, *_, amount = names
    k, m, a, s, c, r, x = map(quoted, names)
    first, second = (f"$q${label}$q$" for label in labels)

    def call(procedure, *arguments, **named):
        marks = ["?"] * len(arguments) + [f'"{name}" := ?' for name in named]
        return rows(con, f"CALL canceis_{procedure}({', '.join(marks)})", *arguments, *named.values())

    dwellings = f"""SELECT range AS {k}, range % 2 AS {a}, IF(range % 10 = 3, 3, 1) AS {s},
        IF(range % 7 = 2, NULL, IF(range % 3 = 0, {first}, {second})) AS {c} FROM range(40)"""
    persons = f"""SELECT range // 2 AS {k}, range % 2 + 1 AS {m},
        IF(range % 11 = 5, NULL, IF(range % 2 = 0, {first}, {second})) AS {r},
        IF(range % 13 = 4, NULL, IF(range % 17 = 0, 1, 40 - 20 * (range % 2) + range % 3)) AS {x} FROM range(80)"""
    con.execute(f"CREATE TABLE given AS {persons}; COPY ({dwellings}) TO '{folder}/d.csv'")
    call("load", homes, f"{folder}/d.csv", key)
    call("load", people, "given", key, member)
    call("variable", r, codes=labels)
    call("class", r, labels[0], labels[:1])
    label = "'" + labels[0].replace("'", "''") + "'"
    call("dlt", labels[0], f"{r}(p1) = {label} | T\n{x}(p1) - {x}(p2) < 12 | T\nblank {x}(p1) | X")
    call("rule", labels[1], f"count({r} = {label}) <> 1")
    call("check", "check")
    call("derive", "derive", f"{quoted(people)}.{quoted(amount + '2')}", f"{x} * 2")
    call("update", "update", f"UPDATE processing.{quoted(people)} SET {x} = {x} + 1 WHERE {k} = 5")
    call("deduce", "deduce", [r])
    found = []
    for method, arguments, named in [
        ("align", [c, dict.fromkeys(labels, 0.5)], {"group_by": [a], "rows": f"{k} < 30"}),
        ("loglinear", [[c], [a]], {"detail": True}),
        ("em", [[c, r, x]], {"group_by": [a], "detail": True}),
        ("nim", [[x]], {"per": "member", "edits": [], "match": [r], "order_by": [a]}),
        ("wdi", [s, [a]], {"match": [a, c]}),
        ("nim", [[c, r, x]], {"must_match": [a], "weights": {x: 2}, "detail": True, "rows": f"{k} >= 0"}),
    ]:
        call(method, "s", *arguments, **named)
        found.append(
            rows(con, "SELECT unit, member, old_value, new_value FROM audit.changes WHERE step = 's' ORDER BY ALL")
        )
        assert found[-1], method
        assert verified(con), method
        if method == "wdi":
            assert len(call("wdi_outcome", "s", by=[a])) == len(call("wdi_supply", s, by=[a])) == 2
    assert call("uncertainty", "u", [x], by=[c], replicates=2)
    assert call("explain", "s", "2")
    assert call("evaluate", people, "given")
    assert call("check_in", homes, status=status, district=[area])
    assert call("export", f"sqlite:///{folder}/out.db")
    for (query,) in rows(con, "SELECT sql FROM spec.rules"):
        assert rows(con, query) == []
    assert rows(con, f"FROM audit.{quoted(people + '_flags')} WHERE {quoted(amount + '_flag')} = 's'")
    assert len(rows(con, "SELECT DISTINCT variable FROM diagnostics.distributions")) == 6
    call("undo", "check")
    assert sorted(map(repr, rows(con, f"FROM processing.{quoted(people)}"))) == sorted(
        map(repr, rows(con, "FROM given"))
    )


@pytest.mark.parametrize("names", NAMES, ids=lambda names: names[0])
def test_awkward_names_and_labels_work_everywhere(con, names, tmp_path):
    run_everything(con, names[2:4], names, ["o'b; DROP TABLE given; --", '"{x}" /* $step \\'], tmp_path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("em('s', ['x'])", "too many digits"),
        ("loglinear('s', ['x'], ['g'])", "too many digits"),
        ("rule('same', 'x = g'); CALL canceis_check('s')", "too many digits"),
    ],
)
def test_numbers_that_a_kernel_would_round_are_refused(con, call, message):
    load(con, "t", "id INT, g BIGINT, x BIGINT", [(1, 1, 2**60 + 1), (2, 1, None)])
    *definitions, step = f"CALL canceis_{call}".split(";")
    con.execute("".join(definitions) or "SELECT 1")
    with refused(con, message, "text"):
        con.execute(step)
    assert column(con, "SELECT imputed FROM canceis_nim('n', ['x'], edits := [])") == [1]
    assert column(con, "SELECT x FROM processing.t") == [2**60 + 1] * 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("derive('s', 't.z', 'sum(x)')", "OVER"),
        ("nim('s', ['x'], rows := 'max(x) > 1')", "OVER"),
        ("derive('s', 't.z', 'twice(x)')", "temporary"),
        ("rule('r', 'born < 2021-05-11')", "such as '2021-05-11'"),
    ],
)
def test_a_slip_in_the_users_sql_comes_with_its_remedy(con, call, message):
    load(con, "t", "id INT, x INT, born DATE", [(1, 1, None)])
    con.execute("CREATE OR REPLACE TEMP MACRO twice(x) AS 2 * x")
    with refused(con, message):
        con.execute(f"CALL canceis_{call}")
    # The connection is shared, and listing its macros after every test would be slow.
    con.execute("DROP MACRO twice")


@pytest.mark.parametrize(
    "damage",
    [
        "DROP TABLE processing.t",
        "DROP TABLE response.t",
        "ALTER TABLE processing.t ADD COLUMN mine INT",
        "ALTER TABLE processing.t DROP COLUMN x",
    ],
)
def test_a_table_altered_by_hand_is_named_and_loading_it_again_mends_it(con, damage):
    load_values(con, [10, None])
    con.execute("CALL canceis_rule('high', 'x > 50')")
    loaded = snapshot(con)
    con.execute(f"CALL canceis_derive('d', 't.z', 'g'); CALL canceis_nim('s', ['x']); {damage}")
    with refused(con, "'t'", "Load"):
        con.execute("CALL canceis_nim('n', ['status'])")
    assert not verified(con)
    load_values(con, [10, None])
    con.execute("CALL canceis_rule('high', 'x > 50')")
    assert snapshot(con) == loaded


def test_an_index_of_the_users_is_named_as_what_stands_in_the_way(con):
    load_values(con, [10, None])
    con.execute("CALL canceis_derive('d', 't.z', 'g'); CREATE INDEX mine ON processing.t (z)")
    with refused(con, "index"):
        con.execute("CALL canceis_undo('d')")
    load_values(con, [10, None])
    with pytest.raises(duckdb.Error, match="unknown step"):
        con.execute("CALL canceis_undo('d')")


def test_a_word_for_a_blank_is_not_taken_for_an_answer_in_silence(con):
    load(con, "t", "id INT, x TEXT", [(1, "5"), (2, "NA")])
    con.execute("CALL canceis_nim('s', ['x'])")
    assert "x is the text 'NA' in 1 cell" in value(con, "SELECT message FROM audit.warnings")
    con.execute("CALL canceis_variable('x', missing := []); CALL canceis_nim('s', ['x'])")
    assert rows(con, "FROM audit.warnings") == []


def test_blanks_that_mean_not_applicable_do_not_overwrite_answers_in_silence(con):
    load(con, "t", "id INT, age INT, job INT", [(id, id, 1 if id >= 15 else None) for id in range(40)])
    con.execute("CALL canceis_rule('r', 'age < 15 AND job = 1'); CALL canceis_nim('s', ['age', 'job'])")
    assert "15 reported cells changed in records that broke no rule" in value(con, "SELECT message FROM audit.warnings")
