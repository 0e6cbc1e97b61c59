import pytest

import canceis_db
from helpers import FIXTURES


@pytest.fixture
def con():
    with canceis_db.connect() as connection:
        connection.execute("SET VARIABLE fixtures = ?", [str(FIXTURES)])
        yield connection


@pytest.fixture
def families(con):
    """A few households with their dictionary and edits; fixtures/families.sql says what is wrong with which."""
    con.execute((FIXTURES / "families.sql").read_text())
    return con
