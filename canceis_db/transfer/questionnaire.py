"""What an export says of skips and pointers, for which no format has a place."""

from collections.abc import Iterator
from graphlib import TopologicalSorter

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.engine.sql import Sql, alias, literal, name, sql, statement
from canceis_db.store.skips import is_among, stored_skips


def skip_tests(dictionary: Dictionary, table: Table) -> dict[str, Sql]:
    """For each question that can be skipped, whether it was in row `t`."""
    skips = stored_skips(dictionary)
    return {
        c: is_among(table, skips[v].processing) for c in table.variables if (v := dictionary.column(table, c)) in skips
    }


def questionnaire(dictionary: Dictionary, tables: dict[Table, str], prefix: str) -> Iterator[tuple[str, Sql]]:
    """The skipped cells of each table, and the dictionary, each under its title."""
    for table, title in tables.items():
        if tests := skip_tests(dictionary, table):
            keys, marks = [name("t", key) for key in table.keys], [alias(test, c) for c, test in tests.items()]
            rows = "(SELECT {keys}, {marks} FROM {table} AS t ORDER BY {keys})"
            yield f"{prefix}{title}_skipped", sql(rows, keys=keys, marks=marks, table=table.relation)
    variables = [variable for variable in dictionary.variables if variable.table in tables]
    if any(variable.pointer or variable.description.applies_if for variable in variables):
        deciding = {
            variable: [
                v for row in dictionary.edit_row(skip)["variables"] if (v := dictionary.audited(row)) != variable
            ]
            if (skip := dictionary.skip_of(variable))
            else []
            for variable in variables
        }
        order = [literal(variable.qualified) for variable in TopologicalSorter(deciding).static_order()]
        yield f"{prefix}spec_dictionary", statement("skipped.dictionary", order=order)
