import os
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pytest

import canceis_db
from canceis_db.engine.sql import source

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="the truth decks in ../shared are absent")

PASSWORD = "s3cret-pw"
DEMOGRAPHICS = "CALL canceis_nim('demographics', impute := ['relationship', 'age', 'sex', 'marital']{})"
ENDLESS = (
    "CALL canceis_derive('d', 'persons.x', 'age + (SELECT count(*) FROM range(1e13::BIGINT) WHERE hash(range) = 1)')"
)


def seeds(count):
    """For a random test. SEEDS=5 gives each five times as many."""
    return range(count * int(os.environ.get("SEEDS", "1")))


def connect(*arguments):
    """A connection of its own. On so few rows a second thread costs more than it gives."""
    return canceis_db.connect(*arguments).execute("SET threads = 1; SET external_threads = 1")


def rows(con, query, *parameters):
    return con.execute(query, parameters).fetchall()


def column(con, query, *parameters):
    return [row[0] for row in rows(con, query, *parameters)]


def value(con, query, *parameters):
    ((found,),) = rows(con, query, *parameters)
    return found


def record(con, query, *parameters):
    result = con.execute(query, parameters)
    (found,) = result.fetchall()
    return dict(zip((column[0] for column in result.description), found, strict=True))


def load(con, name, columns, data, unit="id", member=None):
    """Load rows of Python values. `columns` is as in CREATE TABLE."""
    con.execute(f"CREATE OR REPLACE TABLE source_{name} ({columns})")
    if data:
        marks = f"({', '.join('?' * len(data[0]))})"
        con.execute(
            f"INSERT INTO source_{name} VALUES {', '.join([marks] * len(data))}", [v for row in data for v in row]
        )
    con.execute("CALL canceis_load(?, ?, unit := ?, member := ?)", [name, f"source_{name}", unit, member])


def census(con, dwellings, order="dwelling"):
    """A census in which every dwelling responded, and the demo's edits."""
    for table, member in [("dwellings", None), ("persons", "person")]:
        generated = f"FROM canceis_census_{table}({dwellings}) ORDER BY {order}"
        con.execute("CALL canceis_load(?, ?, 'dwelling', ?)", [table, generated, member])
    script = source("examples/demo")
    con.execute(script[script.index("CALL canceis_variable") : script.index("-- 3.")])


def snapshot(con, schemas=("response", "processing", "spec", "audit")):
    """Every table's rows, less the clock."""
    listing = """SELECT schema_name, table_name, estimated_size FROM duckdb_tables()
        WHERE database_name = current_database() AND list_contains(?, schema_name)"""
    kept = "COLUMNS(lambda c: c NOT IN ('started_at', 'seconds'))"
    # The size counts every committed row, and deleted ones too. Most tables never had one, and need not be read.
    return {
        (schema, table): sorted(map(repr, rows(con, f'SELECT {kept} FROM {schema}."{table}"'))) if size != 0 else []
        for schema, table, size in rows(con, listing, schemas)
    }


@contextmanager
def refused(con, *parts):
    """The call fails with a message that has these parts and no traceback, and changes nothing."""
    before = snapshot(con)
    with pytest.raises(duckdb.Error) as caught:
        yield
    message = str(caught.value)
    assert "Python exception" not in message
    for part in parts:
        assert part in message
    assert snapshot(con) == before


def failures(con, step):
    return rows(con, "SELECT unit, edit, rule, positions FROM audit.failures WHERE step = ? ORDER BY ALL", step)


def verified(con):
    return all(ok for _, ok, _ in rows(con, "CALL canceis_verify()"))
