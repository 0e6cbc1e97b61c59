"""The stored queries for skipped cells, which views, rates and exports read: see skipped.sql."""

from typing import NamedTuple

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.errors import CanceisError, counted, listed
from canceis_db.engine.sql import TRUE, Sql, literal, sql, statement

# In place of a value, wherever values are shown as text.
SKIPPED = "(skipped)"


class Skip(NamedTuple):
    """The unit and member of each skipped cell, as reported and as it stands."""

    response: Sql
    processing: Sql


def stored_skips(dictionary: Dictionary) -> dict[Variable, Skip]:
    db, found = dictionary.db, {}
    live = {row["edit"] for row in dictionary.edits.values() if row["form"] == "skip"}
    for row in db.rows(sql("FROM spec.skips ORDER BY table_name, variable")) if live else ():
        # One whose table or column has gone was forgotten with it.
        if live.issuperset(row["edits"]):
            if any(len(db.cursor.extract_statements(row[schema])) != 1 for schema in Skip._fields):
                raise CanceisError(f"spec.skips was changed by hand. Describe {row['variable']} again.")
            found[dictionary.audited(row)] = Skip(Sql(row["response"]), Sql(row["processing"]))
    return found


def is_among(table: Table, cells: Sql) -> Sql:
    """A test of the table's row `t`."""
    return statement("skipped.among", unit=table.unit_text("t"), member=table.member_text("t"), cells=cells)


def filled_unasked(dictionary: Dictionary, step: str) -> str | None:
    """A warning, if the step filled in questions that may not apply, by their file, and have no applies_if."""
    db = dictionary.db
    doubtful = db.value(sql("SELECT count(*) FROM spec.file_labels WHERE role = 'skipped'"))
    if not (filled := db.rows("skipped.filled_unasked", step=step) if doubtful else []):
        return None
    cells, variables = counted(sum(row["cells"] for row in filled), "cell"), listed(row["variable"] for row in filled)
    return (
        f"it filled {cells} of {variables} that the CSPro dictionary allows as not applicable. Say who is asked with "
        "applies_if of canceis_variable, or give applies_if := 'true' if all are."
    )


def count_skipped(dictionary: Dictionary, step: str, skips: dict[Variable, Skip]) -> None:
    db = dictionary.db
    for row in db.rows(sql("FROM audit.variables WHERE step = $step AND role = 'impute'"), step=step):
        if (variable := dictionary.audited(row)) in skips:
            every = row["cells"] >= db.value(sql("SELECT count(*) FROM {table}", table=variable.table.relation))
            db.run(
                "skipped.count",
                step=step,
                table_name=variable.table.name,
                variable=variable.name,
                cells=skips[variable].processing,
                took_part=TRUE if every else statement("skipped.took_part", step=literal(step)),
            )
