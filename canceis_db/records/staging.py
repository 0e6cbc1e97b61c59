"""Stages a step's records in the work tables `_units` and `_members`."""

from dataclasses import replace

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.engine import user_sql
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, located
from canceis_db.engine.sql import NOTHING, Sql, alias, join, name, sql, statement
from canceis_db.records.scope import Scope


def stage(scope: Scope, rows: str | None = None, ordered: bool = True) -> None:
    dictionary, db, scope = scope.dictionary, scope.dictionary.db, replace(scope, compact=True)
    dictionary.code_lists.copy(scope.code_lists)
    chosen = NOTHING
    if rows is not None:
        with located("rows"):
            _stage_rows(dictionary, scope, rows)
        chosen = sql("SEMI JOIN (FROM _rows WHERE taken) USING ({keys})", keys=scope.keys)
    if scope.per_member and scope.numbering:
        keys = [name("t", column) for column in scope.home.unit]
        every = "SELECT bool_and(numbered) FROM (SELECT {numbering} AS numbered FROM {table} AS t GROUP BY {unit})"
        numbered = db.value(sql(every, numbering=scope.numbering, table=scope.home.relation, unit=keys))
        scope = replace(scope, numbered=bool(numbered))
    db.run(
        "records.stage_units" if ordered or scope.skip_layers else "records.stage_units_unordered",
        order=scope.record_order("u"),
        units=scope.units_query(),
        chosen=chosen,
    )
    if scope.members:
        scope = replace(scope, numbered=is_numbered(db, scope))
        db.run("records.stage_members", members=scope.members_query())
    for table, query in scope.skip_layers:
        db.run(sql("CREATE OR REPLACE TEMP TABLE {table} AS {query}", table=name(table), query=query))
    for index, variable in enumerate((*scope.groups, *scope.order)):
        if variable.of_members and not scope.per_member and (unit := _first(db, scope, "_units", f"varies{index}")):
            raise CanceisError(
                f"{variable.label} differs between the members of unit {unit}, so it cannot group or order units. "
                "Use a column that is the same for all members."
            )


def _first(db: Database, scope: Scope, rows: str, flag: str) -> str | None:
    query = "SELECT min({unit}) FROM {rows} AS u WHERE {flag}"
    return db.value(sql(query, unit=scope.unit_text("u"), rows=name(rows), flag=name(flag)))


def is_numbered(db: Database, scope: Scope) -> bool:
    """The staged units have members whose keys are their positions."""
    return bool(scope.members and scope.numbering and db.value(sql("SELECT bool_and(numbered) FROM _units")))


def _stage_rows(dictionary: Dictionary, scope: Scope, rows: str) -> None:
    db, home = dictionary.db, scope.home
    condition, words = user_sql.expression(db, rows), user_sql.words(rows)
    # The step's own tables come first; another joins them only for a name that they lack.
    related = [t for t in dictionary.tables.values() if t.unit_key == home.unit_key or t.encloses(home)]
    tables: list[Table] = []
    for table in dict.fromkeys([*scope.tables, *related]):
        named = words & {column.casefold() for column in table.columns}
        have = {column.casefold() for other in tables for column in other.columns}
        if table in scope.base or table.name.casefold() in words or named - have:
            tables.append(table)
    joins: list[Sql] = []
    for table in tables:
        # Joined by USING, so that the condition may name a key without its table.
        keys = [name(column) for column in table.unit]
        retyped = [alias(key, column) for key, column in zip(scope.keys_of(table, "t"), table.unit, strict=False)]
        source = sql("(SELECT * REPLACE ({k}) FROM {t} AS t) AS {n}", k=retyped, t=table.relation, n=name(table.name))
        joins.append(sql("FULL JOIN {source} USING ({keys})", source=source, keys=keys) if joins else source)
    key_names = [name(column) for column in home.unit] + [name(home.name, c) for c in home.member if scope.per_member]
    keys = [sql("{column} AS {key}", column=column, key=key) for column, key in zip(key_names, scope.keys, strict=True)]
    query = statement(
        "records.choose_rows", named_keys=keys, keys=scope.keys, condition=condition, tables=join(joins, "\n")
    )
    user_sql.refuse_temporary(db, query)
    db.run(query)
    if unit := _first(db, scope, "_rows", "split"):
        raise CanceisError(
            f"it is true for some members of unit {unit} and false for others. Give a condition on whole units, "
            "or use per := 'member'."
        )
