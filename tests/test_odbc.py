"""ODBC, on real MariaDB and PostgreSQL servers that are started here on loopback."""

import os
import random
import re
import threading
import time
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import duckdb
import pytest
import sqlglot

from canceis_db.engine.errors import CanceisError, redacted
from canceis_db.engine.sql import name, statements
from canceis_db.formats.servers.odbc import mariadb as reading
from canceis_db.formats.servers.odbc.connecting import Address
from canceis_db.formats.servers.odbc.flavours import ORACLE, SQL_SERVER
from canceis_db.formats.servers.odbc.link import Link
from helpers import PASSWORD, column, load, refused, rows, snapshot, value
from test_write_back import export, fetch, shows

try:
    import arrow_odbc
except OSError:
    pytest.skip("unixODBC is not installed", allow_module_level=True)

only_mariadb = pytest.mark.parametrize("url", ["mariadb"], indirect=True)


def tell(url, script):
    connection = arrow_odbc.connect(url[5:])
    for statement in script.split(";\n"):
        connection.execute(statement)


def ask(url, query):
    batches = arrow_odbc.connect(url[5:]).read_arrow_batches(query, 100, max_text_size=1 << 15, max_binary_size=99)
    return [row for batch in batches for row in zip(*(own.to_pylist() for own in batch.columns), strict=True)]


def there(url):
    return ask(url, "SELECT * FROM t ORDER BY id")


def tables(url):
    schema = "DATABASE()" if "MariaDB" in url else "'public'"
    return sorted(
        own for (own,) in ask(url, f"SELECT table_name FROM information_schema.tables WHERE table_schema = {schema}")
    )


@pytest.fixture(params=["mariadb", "postgres"])
def url(request):
    if request.param == "mariadb":
        url = request.getfixturevalue("mariadb")
        tell(url, "DROP DATABASE IF EXISTS census;\nCREATE DATABASE census CHARACTER SET utf8mb4")
        return url.replace(";UID", ";Database=census;UID")
    if (
        not (served := request.getfixturevalue("postgres_if_installed"))
        or "PostgreSQL" not in Path("/etc/odbcinst.ini").read_text()
    ):
        pytest.skip("PostgreSQL or its ODBC driver is not installed")
    port = re.search(r":(\d+)/", served)[1]
    url = f"odbc:Driver={{PostgreSQL Unicode}};Server=127.0.0.1;Port={port};Database=postgres;UID=census;PWD={PASSWORD}"
    tell(url, "DROP SCHEMA public CASCADE;\nCREATE SCHEMA public")
    return url


# A type of MariaDB, two of its values, and the first as it is loaded.
TYPES = [
    ("bigint unsigned", "18446744073709551615", "1", 2**64 - 1),
    ("int unsigned", "4000000000", "1", 4000000000),
    ("decimal(6, 2)", "-9999.99", "1.5", Decimal("-9999.99")),
    ("decimal(65, 30)", "1.5", "2", Decimal("1.5")),
    ("float", "16777215", "0.1", 16777215),
    ("double", "0.30000000000000004", "1e300", 0.30000000000000004),
    ("date", "'1000-01-01'", "NULL", date(1000, 1, 1)),
    ("datetime(6)", "'2020-01-02 03:04:05.000001'", "'9999-12-31'", datetime(2020, 1, 2, 3, 4, 5, 1)),
    ("time", "'838:59:59'", "'-01:00:00'", timedelta(hours=838, minutes=59, seconds=59)),
    ("year", "2020", "1999", 2020),
    ("char(4)", "'é😀'", "''", "é😀"),
    ("varchar(4) CHARACTER SET latin1", "'é '", "'\\\\'''", "é "),
    ("text", "'x'", "repeat('é', 5000)", "x"),
    ("blob", "x'00ff'", "''", b"\0\xff"),
    ("bit(1)", "1", "0", True),
    ("bit(3)", "5", "0", b"\5"),
    ("enum('a', 'b')", "'b'", "'a'", "b"),
    ("decimal(3, 3)", "-0.125", "0.5", Decimal("-0.125")),
    ("json", "'{\"a\":  1}'", "'[]'", '{"a":  1}'),
]


@only_mariadb
def test_every_type_survives_load_update_insert_and_create(con, url, monkeypatch):
    columns = [f"c{n}" for n in range(len(TYPES))]
    declared = ", ".join(f"{c} {own[0]}" for c, own in zip(columns, TYPES, strict=True))
    values = [", ".join(own[id] for own in TYPES) for id in (1, 2)]
    tell(url, f"CREATE TABLE t (id int, {declared});\nINSERT INTO t VALUES (1, {values[0]}), (2, {values[1]})")
    stored = f"SELECT {', '.join(f'md5({c})' for c in columns)} FROM t ORDER BY id"
    first, second = ask(url, stored)
    tell(url, "CREATE OR REPLACE USER reader IDENTIFIED BY 'r';\nGRANT SELECT ON census.* TO reader")
    monkeypatch.setattr(reading, "_PAGE_CELLS", 1)
    for own in (url.replace("census;PWD=" + PASSWORD, "reader;PWD=r"), url):
        fetch(con, own, 'SELECT * FROM t WHERE "text" <> "" ORDER BY id DESC -- a remark')
        (other, one) = loaded = rows(con, "FROM response.t")
        assert (one[1:], other[13]) == (tuple(kind[3] for kind in TYPES), "é" * 5000)
    export(con, url, "create", prefix="new_")
    con.execute(
        "UPDATE processing.t SET id = 3 - id; INSERT INTO processing.t SELECT id + 2, * EXCLUDE id FROM response.t"
    )
    assert (export(con, url), ask(url, stored)) == ([("t", 4)], [second, first, first, second])
    assert export(con, url) == [("t", 0)]
    con.execute("DELETE FROM processing.t; INSERT INTO processing.t FROM response.t")
    assert (export(con, url), ask(url, stored)) == ([("t", 4)], [first, second])
    fetch(con, url, "SELECT * FROM new_t")
    assert rows(con, "SELECT * REPLACE (c4::FLOAT AS c4, c8::INTERVAL AS c8) FROM response.t") == loaded


@only_mariadb
def test_a_zero_date_is_listed_and_put_back_and_a_load_changes_nothing(con, url):
    tell(url, "CREATE TABLE t (id int, born date);\nINSERT INTO t VALUES (1, '0000-00-00'), (2, '1990-05-00')")
    fetch(con, url.replace("{MariaDB Unicode}", "MariaDB"))
    assert column(con, "SELECT value FROM audit.unparsed ORDER BY unit") == ["0000-00-00", "1990-05-00"]
    for query, message in [("DELETE FROM t", "syntax"), ("SELECT id, id FROM t", "(?i)duplicate"), ("SELECT x", "'x'")]:
        with pytest.raises(duckdb.Error, match=message):
            fetch(con, url, query)
    assert ask(url, "SELECT count(*) FROM t") == [(2,)]
    con.execute("UPDATE processing.t SET born = DATE '2000-01-01'")
    tell(url, "UPDATE t SET born = '1991-00-00' WHERE id = 2")
    with pytest.raises(duckdb.Error, match=r"in 1 row .*id 2 \(born differs\)"):
        export(con, url)
    export(con, url, force=True)
    con.execute("UPDATE processing.t SET born = NULL")
    export(con, url)
    assert ask(url, "SELECT CAST(born AS CHAR) FROM t ORDER BY id") == [("0000-00-00",), ("1990-05-00",)]


@only_mariadb
def test_a_query_keeps_its_nulls_and_few_rights_leave_no_data_behind(con, url, capfd):
    tell(url, "CREATE TABLE t (sex int NOT NULL);\nINSERT INTO t VALUES (1)")
    fetch(con, url, "SELECT coalesce(sex, 9) AS id, sex FROM t GROUP BY sex WITH ROLLUP")
    assert rows(con, "FROM response.t") == [(1, 1), (9, None)]
    with pytest.raises(duckdb.Error, match="'nothing' has no type"):
        fetch(con, url, "SELECT 1 AS id, NULL AS nothing")
    tell(url, "CREATE OR REPLACE USER maker IDENTIFIED BY 'm';\nGRANT SELECT, CREATE, INSERT ON census.* TO maker")
    with pytest.raises(duckdb.Error, match="denied"):
        export(con, url.replace("census;PWD=" + PASSWORD, "maker;PWD=m"), "create", prefix="new_")
    (left, _) = tables(url)
    assert (left in capfd.readouterr().err, ask(url, f"SELECT * FROM {left}")) == (True, [])


def test_a_census_goes_out_with_its_audit_and_comes_back(con, url):
    awkward = 'a "b"`?{c}'
    load(
        con,
        "t",
        f'id INTEGER, age DOUBLE, "{awkward.replace(chr(34), 2 * chr(34))}" VARCHAR',
        [(1, 1.5, "'"), (2, None, None)],
    )
    con.execute("CALL canceis_update('u', 'UPDATE t SET age = 2 WHERE id = 2')")
    written = dict(rows(con, "CALL canceis_export(?)", url))
    assert (tables(url), written["audit_changes"]) == (sorted(written), 1)
    assert ask(url, "SELECT variable, new_value FROM audit_changes") == [("age", "2")]
    with pytest.raises(duckdb.Error, match="already has 't'"):
        export(con, url, "create")
    export(con, url, "replace")
    fetch(con, url)
    assert rows(con, "FROM response.t ORDER BY id") == [(1, 1.5, "'"), (2, 2, None)]
    assert (column(con, "DESCRIBE response.t")[2], tables(url)) == (awkward, sorted(written))
    assert PASSWORD not in repr(snapshot(con))


@only_mariadb
def test_a_value_that_its_column_would_alter_is_refused(con, url):
    misfits = [
        ("varchar(4)", "'99999'"),
        ("varchar(4)", "'9999 '"),
        ("varchar(4) CHARACTER SET latin1", "'Ж'"),
        ("decimal(4, 1)", "1.25"),
        ("int", "1.5::DOUBLE"),
        ("int", "'007'"),
        ("tinyint unsigned", "-1"),
        ("float", "16777217"),
        ("double", "'NaN'::DOUBLE"),
        ("datetime", "TIMESTAMP '2020-01-01 10:00:00.5'"),
        ("date", "TIMESTAMP '2020-01-01 10:00'"),
        ("enum('a', 'b')", "'A'"),
    ]
    fits = [("int", "2.0::DOUBLE", "2"), ("float", "0.1::DOUBLE", "0.1"), ("int", "true", "1"), ("text", "2.5", "2.5")]
    cases = misfits + fits
    columns = ", ".join(f"c{n} {own[0]}" for n, own in enumerate(cases))
    tell(
        url,
        f"CREATE TABLE t (id int, {columns});\nINSERT INTO t (id) VALUES (1)",
    )
    con.execute(f"CREATE TABLE given AS SELECT {', '.join(f'{own[1]} AS c{n}' for n, own in enumerate(cases))}")
    con.execute("CALL canceis_load('t', 'SELECT 1 AS id, given.* FROM (SELECT 1) LEFT JOIN given ON false', 'id')")
    for n, (_, _, *kept) in enumerate(cases):
        con.execute(f"DELETE FROM processing.t; INSERT INTO processing.t BY NAME SELECT 1 AS id, c{n} FROM given")
        if kept:
            export(con, url)
        else:
            with pytest.raises(duckdb.Error, match=f"column c{n} of 't'"):
                export(con, url)
        assert ask(url, f"SELECT CAST(c{n} AS CHAR) FROM t") == [tuple(kept or [None])]


@pytest.fixture
def changed(con, url):
    """Row 1 has a new age, row 2 is deleted and row 4 is added, here and not yet there."""
    tell(
        url,
        "CREATE TABLE t (id int, age int, job text);\nINSERT INTO t VALUES (1, 999, 'a'), (2, 20, 'b'), (3, 30, 'c')",
    )
    fetch(con, url, "SELECT id, nullif(age, 999) AS age, job FROM t")
    con.execute("UPDATE processing.t SET age = 10 WHERE id = 1; UPDATE processing.t SET id = 4 WHERE id = 2")
    return con


def test_what_others_changed_is_not_overwritten_without_force(changed, url):
    tell(url, "UPDATE t SET age = 11, job = 'z' WHERE id < 3;\nINSERT INTO t VALUES (4, 20, 'B')")
    before = there(url)
    with pytest.raises(duckdb.Error, match=r"3 rows.*id 1 \(age differs\); id 2 \(age differs\); id 4 \(job.*force"):
        export(changed, url)
    assert there(url) == before
    export(changed, url, force=True)
    assert there(url) == [(1, 10, "z"), (3, 30, "c"), (4, 20, "b")]
    tell(url, "DELETE FROM t WHERE id = 1")
    with pytest.raises(duckdb.Error, match=r"id 1 \(deleted\)"):
        export(changed, url)
    tell(url, "INSERT INTO t VALUES (1, 10, 'a'), (1, 10, 'a')")
    with pytest.raises(duckdb.Error, match="repeats the key"):
        export(changed, url, force=True)


def test_a_change_that_is_committed_while_we_wait_is_seen(changed, url):
    other = arrow_odbc.connect(url[5:], autocommit=False)
    other.execute("UPDATE t SET age = 11 WHERE id = 1")
    waiting = "information_schema.processlist WHERE info LIKE '%FOR UPDATE%' AND id <> connection_id()"

    def commit():
        for _ in range(200):
            if ask(url, f"SELECT 1 FROM {waiting if 'MariaDB' in url else 'pg_locks WHERE NOT granted'}"):
                break
            time.sleep(0.05)
        other.commit()

    (thread := threading.Thread(target=commit)).start()
    with pytest.raises(duckdb.Error, match=r"id 1 \(age differs\)"):
        export(changed, url)
    thread.join()
    assert there(url)[0] == (1, 11, "a")


def test_an_export_that_fails_at_its_end_leaves_nothing(changed, url, monkeypatch):
    before, commit = there(url), Link.commit
    tell(url, "CREATE VIEW audit_steps AS SELECT 1 AS id")
    changed.execute("CALL canceis_check('c')")
    with refused(changed, "'audit_steps', a view"):
        changed.execute("CALL canceis_export(?, mode := 'update')", [url])
    tell(url, "DROP VIEW audit_steps")
    commits = []

    def failing(link):
        """The last commit is the one after the tables have their names."""
        commits.append(link)
        if len(commits) % 2 == 0 or "MariaDB" not in url:
            raise CanceisError("lost")
        commit(link)

    monkeypatch.setattr(Link, "commit", failing)
    for mode in ("update", "replace"):
        with refused(changed, "lost"):
            changed.execute("CALL canceis_export(?, mode := ?)", [url, mode])
        assert (tables(url), there(url)) == (["t"], before)


@only_mariadb
def test_a_table_that_cannot_keep_an_update_whole_is_refused(changed, url):
    before = there(url)
    for script, message in [
        ("CREATE TRIGGER capped BEFORE UPDATE ON t FOR EACH ROW SET NEW.age = 5", "let us update 0 rows where 1"),
        ("DROP TRIGGER capped;\nALTER TABLE t ADD CHECK (id < 4)", "CONSTRAINT"),
        ("ALTER TABLE t ENGINE = MyISAM", "'t' is MyISAM"),
    ]:
        tell(url, script)
        with pytest.raises(duckdb.Error, match=message):
            export(changed, url)
        assert there(url) == before


@only_mariadb
def test_keys_that_differ_in_case_stay_apart(con, url):
    tell(url, "CREATE TABLE t (id text, age int);\nINSERT INTO t VALUES ('a', 1), ('A', 2), ('a ', 3)")
    fetch(con, url)
    con.execute("UPDATE processing.t SET age = 9 WHERE id = 'a'")
    assert (export(con, url), sorted(there(url))) == ([("t", 1)], [("A", 2), ("a", 9), ("a ", 3)])


@only_mariadb
def test_no_part_of_a_password_is_stored_or_shown(con, url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tell(url, "CREATE OR REPLACE USER clerk IDENTIFIED BY 'qzx;jkw'")
    start = url.partition(";Database")[0] + ";UID=clerk;"
    fetch(con, start + "PWD={qzx;jkw}", "SELECT 1 AS id")
    assert value(con, "SELECT source FROM spec.tables") == start + "PWD=***"
    wrong = [
        start + own for own in ("PWD=qzx", "pwd = qzx;jkw", "Password={qzx;jkw", "PWD=qzx;jkw=vvk", "PWD={qzx}jkw")
    ]
    for spelt in [*wrong, "odbc:PWD=qzx;Driver=none", "ODBC:DSN=none;PWD=qzx"]:
        assert not shows(redacted(spelt)), spelt
        for call in (fetch, lambda con, spelt: export(con, spelt, "create")):
            with pytest.raises(duckdb.Error) as caught:
                call(con, spelt)
            assert not shows(str(caught.value)), spelt
    assert list(tmp_path.iterdir()) == []


def test_a_missing_driver_says_what_to_install(con):
    with pytest.raises(duckdb.Error, match=r"no driver 'No Such'.*odbc-mariadb"):
        fetch(con, "odbc:Driver={No Such}")


def test_any_address_is_read_or_refused_without_its_password():
    draw, accepted = random.Random(0), 0
    for _ in range(int(os.environ.get("FUZZ_CASES", "1500"))):
        url = "odbc:Driver=x;PWD=" + "".join(draw.choices(["qzx", "jkw", *";{}= '\n@:", "a=b"], k=draw.randint(1, 6)))
        try:
            said = Address(url).said(Exception(url))
            accepted += 1
        except CanceisError as error:
            said = str(error)
        assert not shows(said + redacted(url)), url
    assert accepted > 100


@pytest.mark.parametrize("flavour", [SQL_SERVER, ORACLE], ids=lambda own: own.dialect)
def test_the_queries_for_servers_that_are_not_here_parse_in_their_dialects(flavour):
    a, same = name("a"), sqlglot.parse_one("t.a = s.a")
    parts = {"target": name("x", "y"), "columns": a, "values": a, "key": a, "seconds": 1}
    asked = {*statements("odbc"), *statements(f"odbc_{flavour.dialect}")} - {
        "writing",
        "rename",
        "renamed",
        "lock_table",
    }
    for own in asked - {"stage"} if flavour is ORACLE else asked:
        text = flavour.statement(own, **parts, same_row=same, assignments=same).text
        assert not isinstance(sqlglot.parse_one(text, read=flavour.dialect), sqlglot.exp.Command), own
