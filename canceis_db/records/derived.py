"""Warns of a rule on a derived column whose cells have changed since: see derived.sql."""

from collections.abc import Sequence
from itertools import pairwise

import duckdb

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.rules import Edit, variables_of
from canceis_db.engine import user_sql
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, brief, listed
from canceis_db.engine.sql import Sql, any_of, literal, name, sql, statement
from canceis_db.store.steps import Step

# What may stand before a bracket in a subquery or window that is computed again. TRY cannot guard those, and an error
# would end the step, so functions that refuse some values are not among them.
_HARMLESS = {"select", "from", "join", "on", "using", "where", "and", "or", "not", "in", "exists", "over", "filter"}
_HARMLESS |= {"when", "then", "else", "if", "coalesce", "nullif", "least", "greatest", "round", "floor", "ceil"}
_HARMLESS |= {"count", "count_if", "sum", "avg", "min", "max", "arg_min", "arg_max", "bool_or", "bool_and", "median"}
_HARMLESS |= {"any_value", "first", "first_value", "lag", "lead", "rank", "row_number", "try_cast"}


def warn_of_outdated(step: Step, edits: Sequence[Edit]) -> None:
    """For the end of a step, so that its own changes count."""
    for variable in () if step.replay else variables_of(edits):
        if changed := _changed_behind(step.dictionary, variable, frozenset()):
            naming = [edit.name for edit in edits if variable in variables_of([edit])]
            step.warn(
                f"{variable.label} was derived before {listed(changed)} changed, so {listed(naming)} judged its old "
                "values. Derive it again in a step of a new name and check, or "
                "write its expression in the rule."
            )


def _changed_behind(dictionary: Dictionary, variable: Variable, seen: frozenset[Variable]) -> list[str]:
    """The columns whose changes have put it out of date, directly or through another derived column."""
    db, table = dictionary.db, variable.table
    if variable.name not in table.derived or variable in seen:
        return []
    found: list[str] = []
    derivations = db.rows("derived.derivations", table_name=table.name, variable=variable.name)
    for older, derivation in enumerate(derivations):
        text = derivation["expression"]
        words = user_sql.words(text)
        named = [own for own in dictionary.tables.values() if own.name.casefold() in words]
        read = [
            v for v in dictionary.variables if v.table in (table, *named) and words & {v.name.casefold(), "columns"}
        ]
        cells = "table_name = {table} AND variable = {variable} AND operation = 'update'"
        tests = [sql(cells, table=literal(v.table.name), variable=literal(v.name)) for v in read if v != variable]
        tests += [sql("table_name = {t} AND operation <> 'update'", t=literal(own.name)) for own in named]
        # An added row has no derived value, and a window counts those that were struck out.
        came = "table_name = {t} AND reason = 'updated' AND operation IN ('insert'" + ", 'delete'" * ("over" in words)
        tests.append(sql(came + ")", t=literal(table.name)))
        since = {"changes": statement("derived.changes_since", sequence=derivation["sequence"]), "reads": any_of(tests)}
        changed = db.rows("derived.changed", **since)
        # One that was refilled from itself cannot be computed again, and rests on the derivation before too.
        from_itself = variable in read and "select" not in words and text != derivations[-1]["expression"]
        if changed and (older or from_itself or _may_differ(dictionary, variable, text, since)):
            found += [dictionary.audited(row).label if row["variable"] else row["table_name"] for row in changed]
        found += [label for source in read for label in _changed_behind(dictionary, source, seen | {variable})]
        if not from_itself:
            break
    return list(dict.fromkeys(found))


def _may_differ(dictionary: Dictionary, variable: Variable, text: str, since: dict[str, Sql]) -> bool:
    """False only if the expression can be computed again, and gives what is stored."""
    db, table, words = dictionary.db, variable.table, user_sql.words(text)
    across = bool(words & {"select", "from", "over"})
    if "getvariable" in words or (across and not _is_harmless(text)):
        return True
    guarded = text if across else f"TRY({text}\n)"
    if not _binds(db, table.relation, guarded):
        return True
    db.run(sql("SET scalar_subquery_error_on_multiple_rows = false"))
    try:
        differs = db.value(
            "derived.differs",
            **since,
            expression=user_sql.expression(db, guarded),
            table=table.relation,
            keys=[name(key) for key in table.keys],
            table_name=table.name,
            variable=variable.name,
            same_row=table.same_row("t", "c"),
            type=Sql(table.columns[variable.name]),
            cell=name("t", variable.name),
        )
    except duckdb.DataError as error:
        raise CanceisError(
            f"a rule names {variable.label}, whose expression fails on the changed cells: {brief(error)} "
            "Derive it with wider types or TRY_CAST."
        ) from None
    db.run(sql("RESET scalar_subquery_error_on_multiple_rows"))
    return differs


def _binds(db: Database, table: Sql, text: str) -> bool:
    """Not if it calls random(), or a macro that is gone. Tried on another cursor, as an error would end the step."""
    with db.cursor.cursor() as cursor:
        other = Database(cursor, caller=db.caller)
        try:
            other.run(sql("USE {catalog}", catalog=name(db.catalog())))
            other.run(sql("DESCRIBE SELECT {value} FROM {table}", value=user_sql.expression(other, text), table=table))
        except duckdb.Error:
            return False
    return True


def _is_harmless(text: str) -> bool:
    """It reads the working tables alone, and calls nothing that could fail."""
    for word, following in pairwise(token.text.lower() for token in user_sql.tokens(text)):
        if word == "::" or (following == "(" and word.isidentifier() and word not in _HARMLESS):
            return False
        if word in ("from", "join") and following not in ("processing", "("):
            return False
    return True
