"""The caller's session: its search path, its temporary objects and its settings."""

import duckdb
import pandas as pd
import pytest

import canceis_db
import chain
from canceis_db.command.cli import main
from helpers import column, load, refused, rows, snapshot, value

USES = [
    "load('u', 'extra', 'id')",
    "load('u', 'main.extra', 'id')",
    "load('u', 'over_extra', 'id')",
    "load('u', $$FROM query_table('EXTRA')$$, 'id')",
    "dictionary('extra')",
    "evaluate('t', 'extra')",
    "check_in('extra', ['id'])",
    "update('s', 'UPDATE processing.t SET x = extra.x FROM extra')",
    "derive('s', 'y', 'through_macro()')",
    "nim('s', ['x'], rows := 'id IN (SELECT id FROM over_extra)')",
    "variable('x', distance := '(SELECT 1 / x FROM extra)')",
]
UNUSUAL = {
    "default_order": "desc",
    "default_null_order": "nulls_first",
    "default_collation": "nocase",
    "integer_division": True,
    "ieee_floating_point_ops": False,
    "preserve_identifier_case": "uppercase",
    "preserve_insertion_order": False,
    "arrow_output_version": "1.5",
    "arrow_large_buffer_size": True,
    "arrow_lossless_conversion": True,
    "arrow_output_list_view": True,
    "produce_arrow_string_view": True,
    "old_implicit_casting": True,
    "scalar_subquery_error_on_multiple_rows": False,
    "enable_view_dependencies": True,
    "errors_as_json": True,
    "enable_external_access": False,
}


@pytest.fixture
def own(con):
    load(con, "t", "id INTEGER, x INTEGER", [(1, 5), (2, None), (3, 5)])
    con.execute("""CREATE TABLE extra AS SELECT 1 AS id, 2011 AS x; CREATE VIEW over_extra AS FROM extra;
        CREATE MACRO through_macro() AS (SELECT x FROM extra); CREATE MACRO twice(x) AS 2 * x""")
    yield con
    con.execute("USE memory.main")


def test_a_temporary_table_that_hides_another_is_refused_wherever_it_would_be_read(own):
    own.execute("CREATE TEMP TABLE extra AS SELECT 1 AS id, 2021 AS x")
    for use in USES:
        with pytest.raises(duckdb.Error, match=r"'extra' is a temporary table.*CREATE TABLE"):
            own.execute(f"CALL canceis_{use}")


def test_a_name_that_does_not_reach_a_temporary_table_is_not_refused(own):
    own.execute("CREATE TEMP TABLE extra (id INT); CREATE TEMP TABLE x (id INT); CREATE TEMP TABLE _derived (id INT)")
    for source in ["memory.main.extra", "WITH extra AS (FROM memory.extra) SELECT id, x, x AS extra FROM extra"]:
        own.execute("CALL canceis_load('u', ?, 'id')", [source])
        assert value(own, "SELECT x FROM response.u") == 2011
    own.execute("CALL canceis_derive('s', 't.y', 'twice(x)')")
    assert column(own, "SELECT y FROM processing.t ORDER BY id") == [10, None, 10]


def test_temporary_macros_and_registered_frames_are_refused(own):
    own.execute("CREATE VIEW doubled AS SELECT 1 AS id, twice(1); CREATE TEMP MACRO twice(x) AS 3 * x")
    own.execute("CREATE TEMP MACRO round(x, y) AS 0; CREATE TEMP MACRO some_rows() AS TABLE SELECT 1 AS id")
    own.register("extra", pd.DataFrame({"id": [1]}))
    try:
        for use, said in {
            "derive('s', 'y', 'twice(x)')": "'twice' is a temporary macro",
            "derive('s', 'y', 'round(x, 1)')": "'round' is a temporary macro",
            "load('u', 'doubled', 'id')": "'twice' is a temporary macro",
            "load('u', 'FROM some_rows()', 'id')": "'some_rows' is a temporary macro",
            "load('u', 'extra', 'id')": "registered DataFrame",
            "update('s', 'UPDATE extra SET id = 2')": "'extra' is temporary",
        }.items():
            with pytest.raises(duckdb.Error, match=said):
                own.execute(f"CALL canceis_{use}")
    finally:
        own.execute("DROP MACRO temp.twice; DROP MACRO temp.round; DROP MACRO TABLE some_rows").unregister("extra")


def test_the_search_path_holds_in_loads_steps_and_replays(own):
    own.execute("""CREATE SCHEMA work; CREATE SCHEMA "y,1"; CREATE TABLE "y,1".extra AS SELECT 1 AS id, 2021 AS x;
        CREATE MACRO "y,1".twice(x) AS 20 * x; SET search_path = 'work,"y,1"'; CALL canceis_load('u', 'extra', 'id');
        CALL canceis_nim('n', ['t.x'], min_donors := 1); CALL canceis_derive('d', 't.y', 'twice(x)');
        CALL canceis_derive('e', 't.z', '(SELECT x FROM extra)')""")
    assert value(own, "SELECT x FROM response.u") == 2021
    replayed = "SELECT expectation FROM canceis_uncertainty('v', ?, replicates := 2)"
    assert column(own, replayed, ["y", "z"]) == [300, 3 * 2021]
    own.execute("USE memory.main")
    with refused(own, "search_path"):
        rows(own, replayed, ["y"])


def test_a_name_that_could_be_ours_or_the_callers_is_pointed_out(own):
    own.execute("CREATE TABLE t AS FROM extra")
    own.execute("CALL canceis_update('s', 'UPDATE processing.t SET x = (SELECT max(x) FROM t)')")
    assert "write main.t" in str(rows(own, "SELECT message FROM audit.warnings"))
    own.execute("SET search_path = 'memory.main,with_families.processing'")
    with pytest.raises(duckdb.Error, match=r"search_path has with_families\.processing"):
        own.execute("CALL canceis_check('c')")


def test_no_setting_changes_a_chain_of_all_methods_and_none_is_changed(con):
    script = ";".join([*chain.LOAD.values(), chain.DEFINE, *chain.STEPS.values()])
    views = [f"FROM {view}" for view in ("audit.actions", "diagnostics.distributions", "canceis_census_persons(40)")]
    con.execute(script).fetchall()
    with duckdb.connect(config=UNUSUAL) as other:
        other.execute("SET GLOBAL Calendar = 'japanese'")
        settings = "SELECT name, value FROM duckdb_settings() ORDER BY name"
        before = rows(canceis_db.install(other), settings)
        other.execute(script).fetchall()
        assert rows(other, settings) == before
        other.execute("SET SESSION preserve_identifier_case = 'preserve_case'")
        assert snapshot(other) == snapshot(con)
        for view in views:
            assert sorted(map(repr, rows(other, view))) == sorted(map(repr, rows(con, view)))


def test_the_users_sql_means_the_same_in_every_session_and_a_lock_is_named(capsys):
    with canceis_db.connect() as con:
        con.execute("""SET integer_division = true; SET GLOBAL errors_as_json = true;
            SET enable_external_access = false; SET lock_configuration = true""")
        con.execute("CALL canceis_load('t', 'SELECT * FROM (SELECT 1 AS id, 7 AS x)', 'id')")
        con.execute("CALL canceis_derive('d', 'y', 'x / 2')")
        assert value(con, "SELECT y FROM processing.t") == 3.5
        assert "integer_division does not hold" in capsys.readouterr().err
    locked = duckdb.connect(config={"default_order": "desc", "lock_configuration": True})
    with locked, pytest.raises(duckdb.Error, match=r"default_order = 'ASCENDING'.*lock_configuration"):
        canceis_db.install(locked)


def test_paths_follow_the_home_folder_and_the_callers_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(home := tmp_path / "home"))
    home.mkdir()
    (home / "t.csv").write_text("id,x\n1,5\n2,6\n")
    with canceis_db.connect("~/c.duckdb") as con:
        con.execute("SET file_search_path = ?", [str(home)])
        con.execute("CALL canceis_load('t', 't.csv', 'id'); CALL canceis_check('c')")
        con.execute("SET home_directory = ?", [str(tmp_path / "other")])
        con.execute("CALL canceis_uncertainty('u', ['x'], replicates := 2, export := '~/out')")
    assert main(["report", "--db=~/c.duckdb", "~/r.html"]) == 0
    assert (home / "r.html").exists()
    assert (tmp_path / "other/out/replicate_002/t.parquet").exists()
    assert not (tmp_path / "~").exists()
