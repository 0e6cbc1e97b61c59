"""The query for the cells of a question that are rightly empty: see skipped.sql."""

from collections.abc import Callable
from dataclasses import replace

from canceis_db.dictionary.code_lists import CodeList
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Row
from canceis_db.engine.sql import NULL, Sql, alias, join, literal, name, sql, statement
from canceis_db.engine.values import as_text, from_text
from canceis_db.records.scope import Scope, missing_column
from canceis_db.store.skips import stored_skips
from canceis_db.store.views import refresh_views


def skipped_cells(dictionary: Dictionary, variable: Variable, source: Callable[[Table], Sql]) -> Sql:
    """Their unit and member, where the tables hold what `source` gives."""
    return _query(replace(_scope(dictionary, variable), source=source), lambda own: own.query)


def store_skips(dictionary: Dictionary, changed: Variable) -> int:
    """Keep the queries that a new description bears on, as plain SQL. Give the variable's own count of cells."""
    db, naming = dictionary.db, dictionary.edits_naming([changed])
    stale = db.rows(sql("FROM spec.skips WHERE list_has_any(edits, CAST($edits AS VARCHAR[]))"), edits=naming)
    stale = [row for row in stale if (row["table_name"], row["variable"]) in dictionary.described]
    for variable in dict.fromkeys([dictionary.column(changed.table, changed.name), *map(dictionary.audited, stale)]):
        key = {"table_name": variable.table.name, "variable": variable.name}
        had = db.value(sql("DELETE FROM spec.skips WHERE table_name = $table_name AND variable = $variable"), **key)
        if variable.description.applies_if:
            db.insert(sql("spec.skips"), [key | _stored(_scope(dictionary, variable))])
        elif had:
            refresh_views(dictionary)
    own = stored_skips(dictionary).get(changed) if changed.description.applies_if else None
    return db.value(sql("SELECT count(*) FROM ({cells})", cells=own.processing)) if own else 0


def answers_unasked(dictionary: Dictionary, variable: Variable) -> Row | None:
    """The commonest answer where the question does not apply, with the number of its cells and of all such answers."""
    scope = _scope(dictionary, dictionary.column(variable.table, variable.name))
    value = as_text(name(variable.qualified), variable.type)
    found = dictionary.db.rows("skipped.answers_unasked", **_parts(scope, lambda own: own.query), value=value)
    return found[0] if found else None


def _scope(dictionary: Dictionary, variable: Variable) -> Scope:
    return Scope(dictionary, [variable.table], checked=[variable], changes=False)


def _stored(scope: Scope) -> dict[str, str | list[str]]:
    read = {v for rule in scope.skips.values() for v in rule.variables}
    edits = [rule.edit for rule in scope.skips.values()]
    read |= {scope.dictionary.audited(v) for edit in edits for v in scope.dictionary.edit_row(edit)["variables"]}

    def reported(table: Table) -> Sql:
        derived = sorted(v.name for v in read if v.table == table and v.name in table.derived)
        if not derived:
            return sql("({rows})", rows=table.first_rows)
        parts = {"derived": [name("p", column) for column in derived], "keys": [*map(name, table.keys)]}
        return statement("skipped.reported", **parts, responses=table.first_rows, table=table.relation)

    def kept(own: CodeList) -> Sql:
        columns = [alias(from_text(sql("cells[{c}]", c=literal(c)), kind), c) for c, kind in own.columns]
        return statement("skipped.kept_list", label=literal(own.label), columns=columns)

    for own in scope.code_lists:
        names, texts = [literal(c) for c, _ in own.columns], [from_text(name(c), "VARCHAR") for c, _ in own.columns]
        scope.dictionary.db.run("skipped.keep_list", label=literal(own.label), names=names, texts=texts, rows=own.query)
    queries = {"processing": _query(scope, kept), "response": _query(replace(scope, source=reported), kept)}
    return {"edits": edits, **{schema: query.text for schema, query in queries.items()}}


def _query(scope: Scope, rows_of: Callable[[CodeList], Sql]) -> Sql:
    (variable,) = scope.checked
    member = scope.member_key_text("u") if scope.in_members(variable) else from_text(NULL, "VARCHAR")
    empty = name(missing_column(variable))
    return statement("skipped.cells", **_parts(scope, rows_of), unit=scope.unit_text("u"), member=member, empty=empty)


def _parts(scope: Scope, rows_of: Callable[[CodeList], Sql]) -> dict[str, Sql]:
    (variable,) = scope.checked
    lists = [sql("{copy} AS ({rows})", copy=name(own.copy), rows=rows_of(own)) for own in scope.code_lists]
    return {
        "relations": join([*lists, scope.relations()], ",\n"),
        "rows": sql("_members AS u" if scope.in_members(variable) else "_units AS u"),
        "asked": name(variable.asked),
    }
