"""No value, table or password comes to harm on its way to or from a database."""

# ruff: noqa: F811
import sqlite3
import threading
import time
from decimal import Decimal

import adbc_driver_postgresql.dbapi
import adbc_driver_sqlite.dbapi
import duckdb
import pytest

import canceis_db
from canceis_db.command.cli import main
from canceis_db.engine.errors import redacted
from helpers import load, rows, value
from test_releases import unpacked
from test_servers import ask, postgres, url  # noqa: F401

only_postgres = pytest.mark.parametrize("url", ["postgres"], indirect=True)
only_sqlite = pytest.mark.parametrize("url", ["sqlite"], indirect=True)


def tell(url, script):
    if url.startswith("sqlite"):
        with sqlite3.connect(url.removeprefix("sqlite:///")) as connection:
            connection.executescript(script)
    else:
        ask(url, f"DO $do$ BEGIN {script}; END $do$")


def fetch(con, url, query="SELECT * FROM t", unit="id"):
    con.execute("CALL canceis_load('t', ?, unit := ?, query := ?)", [url, unit, query])


def export(con, url, mode="update", **more):
    named = "".join(f", {key} := ?" for key in more)
    return rows(con, f"CALL canceis_export(?, mode := ?, audit := false{named})", url, mode, *more.values())


# A type, and two of its values.
TYPES = [
    ("money", "12.34", "-1234567.89"),
    ("cash", "0.05", "7"),
    ("uuid", "00000000-0000-0000-0000-000000000001", "f0000000-0000-0000-0000-000000000002"),
    ("mood", "sad", "ok"),
    ("code", "007", "a'b"),
    ("numeric(6, 2)", "1.50", "-9999.99"),
    ("numeric", "0.123456789012345678901234567", "12." + "0" * 27),
    ("numeric", "NaN", "0.1"),
    ("numeric", "-Infinity", "1234567890.1234567890123"),
    ("real", "0.1", "3.4e38"),
    ("float8", "0.30000000000000004", "NaN"),
    ("interval", "1 mon -2 days 25:00:00.000001", "-3 years"),
    ("time", "24:00", "01:02:03.5"),
    ("timetz", "12:00+02", "12:00-03:30"),
    ("timestamptz", "1850-06-01 12:00+00", "infinity"),
    ("timestamptz", "2021-11-07 05:30:00.25+00", "0044-03-15 10:00+00 BC"),
    ("timestamp", "-infinity", "0044-03-15 10:00 BC"),
    ("date", "infinity", "0044-03-15 BC"),
    ("char(4)", "a", "abcd"),
    ("bytea", r"\x00ff5c", r"\x"),
    ("json", '{"a":  1}', "[]"),
    ("jsonb", '{"a": "é"}', "null"),
    ("int[]", "{1,NULL}", "{}"),
    ("int[]", "{{1,2},{3,4}}", "[0:1]={1,2}"),
    ("text[]", r'{"a,b","\"","\\","NULL",NULL,""}', "{x}"),
    ("money[]", "{1.25}", "{2}"),
    ("date[]", "{infinity}", "{2020-01-01}"),
    ("inet", "127.0.0.1", "::1/64"),
    ("bit(3)", "101", "000"),
    ("oid", "4000000000", "1"),
    ("int4range", "[1,3)", "empty"),
    ("boolean", "t", "f"),
    ("bigint", "9007199254740993", "-1"),
]
OWN_TYPES = """CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE DOMAIN cash AS money;
    CREATE DOMAIN short AS varchar(4); CREATE DOMAIN code AS short"""


def of_every_type(url, types):
    columns = ", ".join(f"c{n} {kind}" for n, (kind, *_) in enumerate(types))
    values = [", ".join(f"$v${own[id]}$v$" for own in types) for id in (1, 2)]
    tell(
        url, f"{OWN_TYPES}; CREATE TABLE t (id int, {columns}); INSERT INTO t VALUES (1, {values[0]}), (2, {values[1]})"
    )
    return [f"c{n}" for n in range(len(types))]


def as_text(url, columns, table="t", types=None):
    cells = [f"{c}::{kind}" for c, (kind, *_) in zip(columns, types, strict=True)] if types else columns
    return ask(url, f"SELECT {', '.join(f'({c})::text' for c in cells)} FROM {table} ORDER BY id")


@only_postgres
def test_every_type_survives_update_insert_and_create(con, url):
    columns = of_every_type(url, TYPES)
    first, second = as_text(url, columns)
    con.execute("SET TimeZone = 'America/St_Johns'")
    url += "?options=-cTimeZone%3DUTC"
    far = url + "%20-cTimeZone%3DAsia/Kolkata%20-cDateStyle%3DGerman%20-cextra_float_digits%3D-3"
    fetch(con, far)
    assert rows(con, "SELECT c0, c6, c17::VARCHAR, c18, c27, c29 FROM response.t WHERE id = 1") == [
        (Decimal("12.34"), Decimal(TYPES[6][1]), "infinity", "a", "127.0.0.1", 4000000000)
    ]
    export(con, far, "create", prefix="new_")
    assert as_text(url, columns, "new_t", TYPES) == [first, second]
    con.execute(
        "UPDATE processing.t SET id = 3 - id; INSERT INTO processing.t SELECT id + 2, * EXCLUDE id FROM response.t"
    )
    assert export(con, far) == [("t", 4)]
    assert as_text(url, columns) == [second, first, first, second]
    assert export(con, far) == [("t", 0)]
    con.execute("DELETE FROM processing.t; INSERT INTO processing.t FROM response.t")
    export(con, far)
    assert as_text(url, columns) == [first, second]


@only_postgres
def test_every_type_is_a_key(con, url):
    types = [own for own in TYPES if "NaN" not in own and "]" not in own[0]]
    columns = of_every_type(url, types)
    before = as_text(url, columns)
    fetch(con, url, unit=columns)
    con.execute("UPDATE processing.t SET id = -id")
    export(con, url)
    assert as_text(url, columns) == before[::-1]


MISFITS = {
    "postgres": [
        ("varchar(4)", "'99999'"),
        ("varchar(4)", "'9999 '"),
        ("char(2)", "'abc'"),
        ("code", "'99999'"),
        ("varchar(2)[]", "['abc']"),
        ("bit(3)", "'1010'"),
        ("bit(3)", "'10'"),
        ("numeric(4, 1)", "1.25"),
        ("numeric(4, 1)", "12345"),
        ("money", "0.125"),
        ("integer", "1.5::DOUBLE"),
        ("smallint", "70000"),
        ("real", "16777217"),
        ("real", "0.123456789::DOUBLE"),
        ("float8", "9007199254740993"),
        ("timestamp(0)", "TIMESTAMP '2020-01-01 10:00:00.5'"),
        ("timestamp", "TIMESTAMP_NS '2020-01-01 10:00:00.000000001'"),
        ("date", "TIMESTAMP '2020-01-01 10:00'"),
        ("time", "TIMESTAMP '2020-01-01 10:00'"),
        ("interval day", "INTERVAL '25 hours'"),
        ("mood", "'glad'"),
    ],
    "sqlite": [
        ("INTEGER", "'007'"),
        ("STRING", "'1.10'"),
        ("REAL", "9007199254740993"),
        ("DECIMAL(30, 10)", "1234567890.1234567891"),
        ("REAL", "'NaN'::DOUBLE"),
    ],
}
FITS = {
    "postgres": [("integer", "2.0::DOUBLE", "2"), ("real", "0.1::DOUBLE", "0.1"), ("integer", "true", "1")],
    "sqlite": [("INTEGER", "'7'", "7"), ("NUMERIC", "12.50", "12.5"), ("VARCHAR(4)", "'99999'", "99999")],
}


def test_a_value_that_its_column_would_alter_is_refused(con, url):
    kind = url.partition(":")[0].removesuffix("ql")
    cases = [*MISFITS[kind], *FITS[kind]]
    columns = ", ".join(f"c{n} {own[0]}" for n, own in enumerate(cases))
    tell(url, f"{OWN_TYPES * (kind == 'postgres')}; CREATE TABLE t (id int, {columns}); INSERT INTO t (id) VALUES (1)")
    values = [f"{own[1]} AS c{n}" for n, own in enumerate(cases)]
    con.execute(f"CREATE TABLE given AS SELECT {', '.join(values)}")
    con.execute("CALL canceis_load('t', 'SELECT 1 AS id, given.* FROM (SELECT 1) LEFT JOIN given ON false', 'id')")
    for n, (_, _, *kept) in enumerate(cases):
        con.execute(f"DELETE FROM processing.t; INSERT INTO processing.t BY NAME SELECT 1 AS id, c{n} FROM given")
        if kept:
            export(con, url)
        else:
            with pytest.raises(duckdb.Error, match=f"column c{n} of 't'"):
                export(con, url)
        assert ask(url, f"SELECT CAST(c{n} AS text) FROM t") == [tuple(kept or [None])]


@pytest.fixture
def changed(con, url):
    """Row 1 has a new age, row 2 is deleted and row 4 is added, here and not yet there."""
    tell(
        url,
        "CREATE TABLE t (id int, age int, job text); INSERT INTO t VALUES (1, NULL, 'a'), (2, 20, 'b'), (3, 30, 'c')",
    )
    fetch(con, url)
    con.execute("UPDATE processing.t SET age = 10 WHERE id = 1; UPDATE processing.t SET id = 4 WHERE id = 2")
    return con


def there(url):
    return ask(url, "SELECT * FROM t ORDER BY id")


def test_what_others_changed_is_not_overwritten_without_force(changed, url):
    tell(url, "UPDATE t SET age = 11, job = 'z' WHERE id < 3; INSERT INTO t VALUES (4, 20, 'B')")
    before = there(url)
    with pytest.raises(duckdb.Error, match=r"3 rows.*id 1 \(age differs\); id 2 \(age differs\); id 4 \(job.*force"):
        export(changed, url)
    with pytest.raises(duckdb.Error, match="force is for mode := 'update'"):
        export(changed, url, "replace", force=True)
    assert there(url) == before
    export(changed, url, force=True)
    assert there(url) == [(1, 10, "z"), (3, 30, "c"), (4, 20, "b")]
    tell(url, "DELETE FROM t WHERE id = 1")
    with pytest.raises(duckdb.Error, match=r"id 1 \(deleted\)"):
        export(changed, url)
    assert export(changed, url, force=True) == [("t", 0)]
    tell(url, "INSERT INTO t VALUES (1, 10, 'a'), (1, 10, 'a')")
    with pytest.raises(duckdb.Error, match="repeats the key"):
        export(changed, url, force=True)


def test_a_change_that_is_committed_while_we_wait_is_seen(changed, url):
    is_sqlite = url.startswith("sqlite")
    # Two copies of SQLite in one process would not see each other's locks.
    other = (adbc_driver_sqlite if is_sqlite else adbc_driver_postgresql).dbapi.connect(url.removeprefix("sqlite:///"))
    changed.execute("DELETE FROM processing.t WHERE id = 4")

    def commit():
        for _ in range(6 if is_sqlite else 200):
            if not is_sqlite and ask(url, "SELECT 1 FROM pg_locks WHERE NOT granted"):
                break
            time.sleep(0.05)
        other.commit()

    with other:
        cursor = other.cursor()
        cursor.execute("UPDATE t SET age = 11 WHERE id = 1")
        cursor.close()
        (thread := threading.Thread(target=commit)).start()
        with pytest.raises(duckdb.Error, match=r"id 1 \(age differs\)"):
            export(changed, url)
        thread.join()
    assert there(url)[0] == (1, 11, "a")


def test_rows_of_an_earlier_export_are_put_back_but_not_after_another_load(changed, url):
    loaded = there(url)
    export(changed, url, "replace")
    changed.execute(
        "CREATE TABLE imputed AS FROM processing.t; CREATE OR REPLACE TABLE processing.t AS FROM response.t"
    )
    assert (export(changed, url), there(url)) == ([("t", 3)], loaded)
    changed.execute("CREATE OR REPLACE TABLE processing.t AS FROM imputed")
    export(changed, url)
    fetch(changed, url, "SELECT * FROM t WHERE id = 3")
    assert (export(changed, url), there(url)) == ([("t", 0)], rows(changed, "FROM imputed ORDER BY id"))
    changed.execute("CALL canceis_unload('t')")
    assert rows(changed, "FROM audit.written_back") == []


@only_sqlite
def test_our_own_export_is_no_conflict_in_a_later_session(url, tmp_path, capfd):
    tell(
        url, "CREATE TABLE t (id, age INTEGER); INSERT INTO t VALUES (1, 'refused'), (2, ''), (3, 30), (4, 40), (5, 50)"
    )
    with canceis_db.connect(file := tmp_path / "census.duckdb") as con:
        fetch(con, url)
        con.execute("CALL canceis_update('u', 'UPDATE t SET age = 5 WHERE id < 4')")
        export(con, url)
        con.execute("CALL canceis_undo('u'); CALL canceis_update('v', 'UPDATE t SET age = 6 WHERE id = 2')")
    for read_only, count in ((True, 3), (False, 0)):
        with canceis_db.connect(file, read_only=read_only) as con:
            assert export(con, url) == [("t", count)]
        assert there(url) == [(1, "refused"), (2, 6), (3, 30), (4, 40), (5, 50)]
    assert "read-only, so it has no record" in capfd.readouterr().err


def test_what_the_query_made_of_a_cell_is_no_conflict(con, url):
    tell(url, "CREATE TABLE t (id int, age text); INSERT INTO t VALUES (1, '999'), (2, '07')")
    fetch(con, url, "SELECT id, nullif(CAST(p.age AS integer), 999) AS age FROM t AS p")
    con.execute("UPDATE processing.t SET age = 10")
    export(con, url, force=False)
    tell(url, "UPDATE t SET age = '8' WHERE id = 2")
    with pytest.raises(duckdb.Error, match=r"in 1 row .*id 2 \(age differs\)"):
        export(con, url)
    assert there(url) == [(1, "10"), (2, "8")]


@only_postgres
def test_only_the_schema_that_is_written_to_is_touched(con, url):
    tell(url, 'DROP SCHEMA IF EXISTS "Mine" CASCADE; CREATE SCHEMA "Mine"; CREATE TABLE t AS SELECT 7 AS id')
    load(con, "t", "id INTEGER", [(1,)])
    for mode in ("replace", "replace", "create"):
        if mode == "create":
            tell(url, 'DROP TABLE "Mine".t')
        export(con, url + "?options=-csearch_path%3D%22Mine%22,public", mode)
        assert (there(url), ask(url, 'SELECT * FROM "Mine".t')) == ([(7,)], [(1,)])
    for target, named, said in [
        (url + "?options=-csearch_path%3Dpg_temp,public", "t", "no lasting schema"),
        (url, "é" * 32, "63 bytes"),
    ]:
        with pytest.raises(duckdb.Error, match=said):
            export(con, target, "replace", names={"t": named})
    load(con, "t", f"id INTEGER, {'c' * 63}1 INTEGER", [(1, 2)])
    with pytest.raises(duckdb.Error, match="63 bytes"):
        export(con, url, "replace")
    assert there(url) == [(7,)]


def test_a_view_is_not_replaced_and_no_column_is_loaded_for_another(con, url):
    tell(url, "CREATE VIEW t AS SELECT 1 AS id")
    for other in ("a", '"A"'):
        with pytest.raises(duckdb.Error, match="two columns named"):
            fetch(con, url, f"SELECT id, 2 AS a, 3 AS {other} FROM t")
    fetch(con, url, 'SELECT id, 2 AS a, 3 AS "a:1" FROM t')
    assert rows(con, "FROM response.t") == [(1, 2, 3)]
    with pytest.raises(duckdb.Error, match="a view"):
        export(con, url, "replace")


def test_sqlite_keeps_bytes_and_odd_dates_in_a_file_at_home(con, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    given = r"1 AS id, '\x00\xFF'::BLOB AS b, 0.1::FLOAT AS f, 'infinity'::DATE AS d, '-infinity'::TIMESTAMP AS m"
    con.execute("CALL canceis_load('t', ?, 'id')", [f"SELECT {given}, TIMESTAMP '2020-01-02 03:04:05' AS n"])
    export(con, "sqlite:///~/t.db", "create")
    assert there(f"sqlite:///{tmp_path}/t.db") == [
        (1, b"\x00\xff", 0.1, "infinity", "-infinity", "2020-01-02T03:04:05.000000")
    ]


SPELLINGS = [
    "qzx'jkw",
    "qzx jkw",
    "qzx@jkw",
    "qzx#jkw?vvk=",
    "qzx%zzjkw",
    'qzx"jkw',
    "qzx&jkw",
    "qzx%27jkw",
    "qzx:\njkw",
]


def shows(text):
    return any(piece in text for piece in ("qzx", "jkw", "vvk"))


def test_no_part_of_a_password_is_shown_or_makes_a_folder(con, postgres, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load(con, "t", "id INTEGER", [(1,)])
    host = postgres.rpartition("@")[2]
    urls = [f"postgresql://census:{own}@{host}" for own in [*SPELLINGS, "qzx/jkw"]]
    urls += [f"postgresql://{host}?user=census&{key}=qzx&jkw" for key in ("password", "sslpassword", "pass%77ord")]
    starts = ("mysql://", "postgres:/", "postgresql//", "postgresql:", "jdbc:postgresql://", " postgres://", "")
    urls += [f"{start}census:qzx' /jkw@{host}" for start in starts]
    urls += ["host=127.0.0.1 password = 'qzx jkw'", "Driver=x;PWD={qzx;jkw}"]
    for spelt in urls:
        assert not shows(redacted(spelt)), spelt
        for call in (fetch, lambda con, spelt: export(con, spelt, "create")):
            with pytest.raises(duckdb.Error) as caught:
                call(con, spelt)
            assert not shows(str(caught.value)), spelt
    assert list(tmp_path.iterdir()) == []


def test_no_part_of_a_password_is_stored(con, postgres):
    tell(postgres, "DROP ROLE IF EXISTS clerk; CREATE ROLE clerk LOGIN PASSWORD 'qzx''jkw'")
    host = postgres.rpartition("@")[2]
    for spelt in (f"postgresql://clerk:qzx'jkw@{host}", f"postgresql://{host}?user=clerk&password=qzx'jkw"):
        fetch(con, spelt, "SELECT 1 AS id")
        assert value(con, "SELECT source FROM spec.tables") == spelt.replace("qzx'jkw", "***")


@pytest.mark.parametrize("password", ["qzx'jkw", "qzx';jkw", "qzx' || jkw || '"])
def test_a_quote_that_breaks_the_statement_shows_no_password(capsys, password):
    assert main(["run", "-c", f"CALL canceis_load('t', 'postgresql://u:{password}@127.0.0.1/d', 'id')"]) == 1
    with pytest.raises(SystemExit):
        main(["run", "-c", "", "--set", f"postgresql://u:{password}@127.0.0.1/d"])
    assert not shows("".join(capsys.readouterr()))


def test_a_password_that_format_1_stored_is_removed(tmp_path):
    with duckdb.connect(file := unpacked(tmp_path, 1)) as con:
        con.execute("UPDATE spec.tables SET source = ?", ["postgresql://u:qzx'jkw@h/d"])
    with canceis_db.connect(file) as con:
        assert value(con, "SELECT DISTINCT source FROM spec.tables") == "postgresql://u:***@h/d"
