"""The help and the SQL files keep up with the code."""

import re
from importlib.resources import files

import pytest

from canceis_db.engine.procedure import PROCEDURES
from canceis_db.engine.sql import source, statements
from helpers import FIXTURES

SQL_FILES = sorted(file.name.removesuffix(".sql") for file in files("canceis_sql").iterdir() if ".sql" in file.name)
MODULES = [file.read_text(encoding="utf-8") for file in FIXTURES.parent.glob("canceis_db/**/*.py")]


def test_every_argument_has_a_meaning_and_every_meaning_an_argument():
    odd = {name: {p.name for p in own.parameters} ^ set(own.meanings) for name, own in PROCEDURES.items()}
    assert {name: arguments for name, arguments in odd.items() if arguments} == {}


@pytest.mark.parametrize("file", SQL_FILES)
def test_an_sql_file_has_a_heading_and_each_of_its_statements_is_used(file):
    heading, *names = re.split(r"(?m)^-- name: (\w+)\n", source(file))
    assert re.fullmatch(r"(--.*\n|\n)+", heading)
    assert len(heading.split()) > 10
    assert names[::2] == list(statements(file)), "a name is given twice"
    used = set(re.findall(rf'"{file}\.(\w+)"', "".join(MODULES)))
    # A module that picks a statement by a variable spells the choices out.
    picks = "odbc.flavours import" if file.startswith("odbc") else f'f"{file}.{{'
    used |= {word for module in MODULES if picks in module for word in re.findall(r'"(\w+)"', module)}
    assert set(statements(file)) - used == set()
