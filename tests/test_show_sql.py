"""Seeing the statements that a procedure runs."""

import logging
import re
import time

import duckdb
import pytest

from canceis_db.command.cli import main
from canceis_db.engine.database import Database
from canceis_db.engine.sql import Sql
from helpers import DEMOGRAPHICS, FIXTURES, PASSWORD

HEADING = re.compile(r"(?m)^-- (.+): (\d+\.\d{3}) s\n")


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.DEBUG, "canceis_db")
    return caplog


def test_the_command_prints_statements_on_standard_error_only_when_asked(capsys):
    command = ["run", str(FIXTURES / "families.sql"), "--set", f"fixtures={FIXTURES}", "-c", "CALL canceis_check('c')"]
    assert main([*command, "--show-sql"]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"(?m)^-- session\.work_tables: \d+\.\d{3} s\nSELECT .* WHERE temporary;$", err)
    assert not HEADING.search(out)
    assert main(command) == 0
    assert not HEADING.search(capsys.readouterr().err)


def test_each_statement_has_its_name_and_seconds_and_no_bound_value(families, log):
    families.execute("SET VARIABLE hidden = 'kept_quiet'")
    families.execute(DEMOGRAPHICS.format("").replace("demographics", "kept_quiet"))
    headings = [HEADING.match(message) for message in log.messages]
    assert all(headings)
    assert all(re.fullmatch(r"\w+\.\w+|\w+\.py, \S+", found[1]) for found in headings)
    assert any(found[1].startswith("nim.") for found in headings)
    assert "$step" in log.text
    assert "kept_quiet" not in log.text


def test_a_statement_that_fails_is_shown_without_its_password(con, log):
    query = f"SELECT 1 AS id, error('stop') AS x, 'postgresql://census:{PASSWORD}@localhost/db' AS url"
    with pytest.raises(duckdb.Error, match="stop"):
        con.execute("CALL canceis_load('t', ?, 'id')", [query])
    assert "census:***@localhost" in log.text
    assert PASSWORD not in log.text


def test_a_servers_statements_are_shown_without_its_password(con, log, postgres_if_installed):
    if not postgres_if_installed:
        pytest.skip("PostgreSQL is not installed")
    con.execute("CALL canceis_load('t', ?, 'id', query := 'SELECT 4711 AS id')", [postgres_if_installed])
    assert "4711" in log.text
    assert PASSWORD not in log.text


@pytest.mark.parametrize("fetch", ["run", "rows", "column", "arrow"])
def test_the_seconds_include_rows_that_stream(log, fetch):
    with duckdb.connect(config={"threads": 1}) as cursor:
        cursor.execute("SET streaming_buffer_size = '1KB'")
        cursor.create_function("slow", lambda n: time.sleep(0.1) or n, ["BIGINT"], "BIGINT", side_effects=True)
        getattr(Database(cursor), fetch)(Sql("SELECT IF(range = 29999, slow(range), range) FROM range(30000)"))
    assert float(HEADING.match(log.messages[-1])[2]) >= 0.1
