"""PostgreSQL, on a real server started here on loopback, and SQLite."""

import sqlite3

import adbc_driver_postgresql.dbapi
import pytest

from canceis_db.command.cli import main
from canceis_db.transfer.to_server import Writer
from helpers import PASSWORD, load, refused, rows, snapshot
from test_formats import AWKWARD, AWKWARD_ROWS


@pytest.fixture
def postgres(postgres_if_installed):
    return postgres_if_installed or pytest.skip("PostgreSQL is not installed")


def ask(url, query):
    if url.startswith("sqlite"):
        with sqlite3.connect(url.removeprefix("sqlite:///")) as connection:
            return connection.execute(query).fetchall()
    with adbc_driver_postgresql.dbapi.connect(url, autocommit=True) as connection, connection.cursor() as cursor:
        cursor.execute(query)
        return cursor.fetchall()


@pytest.fixture(params=["postgres", "sqlite"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/census.db"
    url = request.getfixturevalue("postgres")
    ask(url, "DROP SCHEMA public CASCADE")
    ask(url, "CREATE SCHEMA public")
    return url


@pytest.fixture
def imputed(con, url):
    """A census that came from the server, with whole dwellings and items imputed."""
    for table, member in [("dwellings", None), ("persons", "person")]:
        generated = f"FROM canceis_census_{table}(600, nonresponse := 0.1)"
        con.execute("CALL canceis_load(?, ?, unit := 'dwelling', member := ?)", [table, generated, member])
        con.execute("CALL canceis_export(?, tables := [?], audit := false)", [url, table])
        con.execute(
            "CALL canceis_load(?, ?, unit := 'dwelling', member := ?, query := ?)",
            [table, url, member, f"SELECT * FROM {table}"],
        )
    con.execute("""
        CALL canceis_derive('s', 'dwellings.status', $$IF(outcome = 'responded', 1, 3)$$);
        CALL canceis_wdi('w', 'status', ['district']);
        CALL canceis_nim('n', ['age', 'sex']);
    """)
    return con


def on_server(url):
    return [ask(url, f"SELECT * FROM {table} ORDER BY 1, 2") for table in ("dwellings", "persons")]


def test_a_census_is_loaded_imputed_and_written_back(imputed, url):
    reported = on_server(url)
    with refused(imputed, "already has 'dwellings'"):
        imputed.execute("CALL canceis_export(?)", [url])
    imputed.execute("CALL canceis_export(?, prefix := 'new_')", [url])
    final = rows(imputed, "FROM processing.persons ORDER BY ALL")
    assert (ask(url, "SELECT * FROM new_persons ORDER BY 1, 2"), on_server(url)) == (final, reported)
    assert ask(url, "SELECT count(*) FROM new_audit_changes") == rows(imputed, "SELECT count(*) FROM audit.changes")
    written = dict(rows(imputed, "CALL canceis_export(?, mode := 'update', audit := false)", url))
    assert on_server(url) == [rows(imputed, "SELECT * EXCLUDE (status) FROM processing.dwellings ORDER BY ALL"), final]
    assert 0 < written["persons"] < len(final) / 2
    assert PASSWORD not in repr(snapshot(imputed))


def test_a_write_back_that_is_cut_off_halfway_changes_nothing(imputed, url, monkeypatch):
    reported, update = on_server(url), Writer.update

    def cut_off(writer, target, *arguments):
        if target == "persons" and url.startswith("postgres"):
            ask(url, "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE backend_xid IS NOT NULL")
        return update(writer, target, *arguments)

    monkeypatch.setattr(Writer, "update", cut_off)
    names = {"persons": "absent" if url.startswith("sqlite") else "persons"}
    with refused(imputed, "Nothing was changed there"):
        imputed.execute("CALL canceis_export(?, mode := 'update', names := ?)", [url, names])
    assert on_server(url) == reported


def test_an_update_is_refused_where_the_keys_have_moved(imputed, url):
    ask(url, "DELETE FROM persons WHERE dwelling > 300")
    left = on_server(url)
    with refused(imputed, "were due"):
        imputed.execute("CALL canceis_export(?, mode := 'update')", [url])
    assert on_server(url) == left


def test_types_survive_postgres(con, postgres):
    load(con, "t", AWKWARD, AWKWARD_ROWS)
    con.execute("CALL canceis_export(?, mode := 'replace', audit := false)", [postgres])
    con.execute("CALL canceis_load('back', ?, unit := 'id', query := 'SELECT * FROM t;')", [postgres])
    assert rows(con, "FROM response.back") == AWKWARD_ROWS


@pytest.mark.parametrize("rest", ["unit := 'id', query := 'SELECT 1 AS id')", "unit := )", "unit := id)"])
def test_a_password_reaches_no_message(postgres, capsys, rest):
    assert main(["run", "-c", f"CALL canceis_load('t', '{postgres.replace(PASSWORD, 'wrong-pw')}', {rest}"]) == 1
    assert "wrong-pw" not in "".join(capsys.readouterr())


def test_the_log_has_what_a_server_is_sent_and_no_password(imputed, url, caplog):
    with caplog.at_level("DEBUG", "canceis_db"):
        imputed.execute("CALL canceis_export(?, mode := 'update')", [url])
    assert "-- write_back.update on " in caplog.text
    assert PASSWORD not in caplog.text
