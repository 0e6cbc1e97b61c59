"""canceis_derive: adds or refills a column of a processing table."""

from canceis_db.dictionary.dictionary import Dictionary, split_name
from canceis_db.dictionary.tables import Table
from canceis_db.engine import user_sql
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.procedure import SqlText, Topic
from canceis_db.engine.sql import Sql, name, sql, statement
from canceis_db.engine.values import from_text
from canceis_db.methods.prepare.update import count_changes, find_differences
from canceis_db.store.changes import write_changes
from canceis_db.store.steps import Step, step_procedure
from canceis_db.store.views import refresh_views


@step_procedure(Topic.PREPARE, "modules", "derivation", keeps_edits=False, imputes=False, adds_columns=True)
def canceis_derive(step: Step, variable: str, expression: SqlText) -> None:
    """Add or refill a column from an SQL expression, in which windows and subqueries are allowed.

    variable: the column, as 'table.column' where the table is in doubt. One that exists is refilled
    expression: SQL that gives one value for each row. It sees the values as stored, missing codes included
    """
    db = step.db
    value = user_sql.expression(db, expression)
    table, column = _target(step.dictionary, variable, user_sql.words(expression))
    keys = [name(key) for key in table.keys]
    db.progress.expect(derive=20, write=70, audit=10)
    db.progress.begin("derive")
    derive = statement("prepare.derive", keys=keys, expression=value, column=name(column), table=table.relation)
    user_sql.refuse_temporary(db, derive)
    db.run(derive)
    if db.value(sql("SELECT (SELECT count(*) FROM _derived) <> (SELECT count(*) FROM {table})", table=table.relation)):
        raise CanceisError("the expression must give one value for each row. Leave out unnest.")
    computed = db.columns(sql("_derived"))[column]
    if column not in table.columns:
        stored = Sql("INTEGER" if computed == '"NULL"' else computed)
        db.run(sql("ALTER TABLE {table} ADD COLUMN {c} {type}", table=table.relation, c=name(column), type=stored))
        db.insert(sql("spec.derived"), [{"table_name": table.name, "variable": column, "step": step.name}])
        step.dictionary = Dictionary.read(db)
        table = step.dictionary.table(table.name)
        if step.audited:
            refresh_views(step.dictionary)
    elif computed != table.columns[column]:
        types = {"stored": Sql(table.columns[column]), "computed": Sql(computed)}
        if misfit := db.value("prepare.misfit", column=name(column), **types):
            raise CanceisError(
                f"the expression gives '{misfit}', which the {table.columns[column]} column {column} cannot hold. "
                "Round or cast it, or derive a new variable."
            )
    typed = from_text(name(column), table.columns[column])
    after = sql("(SELECT {keys}, {typed} AS {column} FROM _derived)", keys=keys, typed=typed, column=name(column))
    db.progress.begin("write")
    find_differences(step, table, [column], table.relation, after, "derived")
    derived = [step.dictionary.column(table, column)]
    write_changes(db, step.name, derived)
    count_changes(step, table, derived)


def _target(dictionary: Dictionary, variable: str, words: set[str]) -> tuple[Table, str]:
    table_name, column = split_name(variable)
    if dictionary.candidates(None, variable) or dictionary.candidates(table_name, column):
        (existing,) = dictionary.imputable([variable], "variable")
        return existing.table, existing.name
    if not column.strip():
        raise CanceisError("the variable needs a name, such as 'persons.age_group'.")
    if table_name is not None:
        return dictionary.table(table_name), column
    tables = list(dictionary.tables.values())
    named = [table for table in tables if words & {own.casefold() for own in table.variables}]
    # A subquery reads one table for the sake of another, so its names say nothing.
    if len(tables) > 1 and len(named) == 1 and not words & {"select", "from"}:
        tables = named
    if len(tables) != 1:
        options = listed(f"{table.name}.{column}" for table in tables)
        raise CanceisError(f"say which table gets the variable: {options}." if tables else "load a table first.")
    return tables[0], column
