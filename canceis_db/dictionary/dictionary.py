"""Everything that is defined now, and the meaning of the names that users write."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import duckdb

from canceis_db.dictionary.code_lists import CodeLists
from canceis_db.dictionary.spelling import composed, folded
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Description, Value, Variable
from canceis_db.engine.caller import unquote
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, listed, located, unknown
from canceis_db.engine.sql import name, sql
from canceis_db.engine.values import value_text

_PART = r'"(?:[^"]|"")+"|[^".]+'
_NAME = re.compile(rf"(?:({_PART})\.)?({_PART}|[^\"]+)")


def split_name(text: str) -> tuple[str | None, str]:
    """The table, if one is given, and the column."""
    parts = _NAME.fullmatch(text.strip())
    return (parts[1] and unquote(parts[1]), unquote(parts[2])) if parts else (None, text)


class Dictionary:
    def __init__(self, db: Database, tables: Iterable[Table], definitions: Mapping[str, list[Row]]) -> None:
        self.db = db
        self.tables = {table.name.casefold(): table for table in sorted(tables, key=lambda table: table.name)}
        self.described = {(row["table_name"], row["variable"]): row for row in definitions["variable"]}
        self.classes = {(row["table_name"], row["variable"], folded(row["class"])): row for row in definitions["class"]}
        self.edits = {folded(row["edit"]): row for row in sorted(definitions["edit"], key=lambda row: row["edit"])}
        self._columns: dict[str, list[tuple[Table, str]]] = defaultdict(list)
        for table in self.tables.values():
            for column in table.columns:
                self._columns[folded(column)].append((table, column))
        self._variables: dict[str, list[Variable]] = {}
        self.code_lists = CodeLists(db, definitions["code_list"], self.tables)
        # What was worked out from these definitions, for a replay that would ask again.
        self.compiled: dict[str, Any] = {}
        self.spacings: dict[Variable, Any] = {}
        self._labels: dict[Variable, dict[str, list[tuple[str, Value]]]] = {}

    @classmethod
    def read(cls, db: Database) -> Self:
        definitions = definitions_of(db)
        tables = []
        for row in definitions["table"]:
            own, keys = row["table_name"], (tuple(row["unit"]), tuple(row["member"]))
            derived = frozenset(d["variable"] for d in definitions["derived"] if d["table_name"] == own)
            columns, single = columns_of(db, "processing", own), frozenset(row["single_precision"] or ())
            repeats = own in definitions["repeats"]
            tables.append(Table(own, *keys, columns, name("processing", own), derived, repeats, single))
        return cls(db, tables, definitions)

    @classmethod
    def of_step(cls, db: Database, tables: Iterable[Table], step: Row) -> Self:
        """As a row of audit.steps ran with it."""
        natural = not step["version"].startswith("0.1.")
        return cls(db, (replace(table, natural_order=natural) for table in tables), definitions_of(db, step["step"]))

    @property
    def variables(self) -> list[Variable]:
        return [self.column(table, column) for table in self.tables.values() for column in table.columns]

    def table(self, table_name: str) -> Table:
        if table_name.casefold() not in self.tables:
            if spelled := [table for table in self.tables.values() if folded(table.name) == folded(table_name)]:
                return spelled[0]
            names = [table.name for table in self.tables.values()]
            raise unknown("table", table_name, names, remedy="" if names else "Load one with canceis_load.")
        return self.tables[table_name.casefold()]

    def column(self, table: Table, column: str) -> Variable:
        return next(v for v in self._by_name(column) if v.table == table and v.name == column)

    def _by_name(self, written: str) -> list[Variable]:
        """Made when first asked for, since most calls name few of a long form's columns."""
        if (key := folded(written)) not in self._variables:
            found, places = [], self._columns.get(key, [])
            for table, column in places:
                row = self.described.get((table.name, column), {})
                description = Description(**{k: v for k, v in row.items() if k not in ("table_name", "variable")})
                found.append(Variable(table, column, description, f"{table.name}.{column}" if places[1:] else column))
            self._variables[key] = found
        return self._variables[key]

    def audited(self, row: Row) -> Variable:
        """The variable of a row of the audit."""
        return self.column(self.table(row["table_name"]), row["variable"])

    def candidates(self, table_name: str | None, column: str) -> list[Variable]:
        found = self._by_name(column)
        if table_name is not None:
            found = [variable for variable in found if folded(variable.table.name) == folded(table_name)]
        # Only beyond ASCII can one table hold two names that differ in case or spelling alone.
        exact = {variable.table for variable in found if variable.name == column}
        return [variable for variable in found if variable.name == column or variable.table not in exact]

    def variable(self, text: str, near: Collection[Table] = ()) -> Variable:
        """The variable that an argument names. A key that several tables share is taken from those `near`."""
        found = self.candidates(None, text) or self.candidates(*split_name(text))
        if all(variable.is_key for variable in found):
            found = ([variable for variable in found if variable.table in near] or found)[:1]
        return self.only(found, text)

    def variables_named(self, texts: Iterable[str] | None, near: Collection[Table] = ()) -> list[Variable]:
        return list(dict.fromkeys(self.variable(text, near) for text in texts or []))

    def imputable(self, texts: list[str], argument: str = "impute") -> list[Variable]:
        """The variables that a step is to change."""
        with located(argument):
            variables = self.variables_named(texts)
            if not variables:
                raise CanceisError("the list is empty. Name at least one variable.")
            if keys := [variable.name for variable in variables if variable.is_key]:
                raise CanceisError(f"{listed(keys)} is a key, and no step changes a key. Leave it out.")
        return variables

    def tables_of(self, variables: Iterable[Variable]) -> list[Table]:
        used = {variable.table for variable in variables}
        return [table for table in self.tables.values() if table in used]

    def only(self, found: list[Variable], written: str) -> Variable:
        if not found:
            raise self.unknown_variable(written)
        if len(found) > 1:
            raise CanceisError(
                f"'{written}' is in more than one table. Write one of {listed(v.qualified for v in found)}. "
                "A table that you no longer want goes with canceis_unload."
            )
        return found[0]

    def unknown_variable(self, written: str) -> CanceisError:
        names = [variable.qualified if "." in written else variable.name for variable in self.variables]
        return unknown("variable", written, names, remedy="" if names else "Load a table with canceis_load.")

    def labels(self, variable: Variable) -> dict[str, list[tuple[str, Value]]]:
        """The labels of a variable with the value of each, under the folded label."""
        if variable not in self._labels:
            index: dict[str, list[tuple[str, Value]]] = defaultdict(list)
            for label, value in self._label_pairs(variable):
                index[folded(label)].append((label, value))
            self._labels[variable] = dict(index)
        return self._labels[variable]

    def _label_pairs(self, variable: Variable) -> list[tuple[str, Value]]:
        if variable.description.codes is not None:
            pairs = list(zip(variable.description.labels or [], variable.listed, strict=False))
            taken = {folded(label) for label, _ in pairs}
            return pairs + [
                (code, code) for code in variable.listed if isinstance(code, str) and folded(code) not in taken
            ]
        return [(value, value) for value in self.text_values(variable)] if variable.textual else []

    def text_values(self, variable: Variable) -> list[str]:
        """The values of a textual variable that has no codes; an enum's are in its own order."""
        table = variable.table
        if variable.enumerated:
            values = variable.type_values(self.db)
        else:
            source = table.relation if variable.name in table.derived else table.response
            key = {"table_name": table.name, "variable": variable.name}
            values = self.db.column("dictionary.labels", **key, column=name(variable.name), table=source)
        return [value for value in values if value not in variable.missing]

    def values(self, variable: Variable, given: bool | float | str) -> list[Value]:
        """The values of a variable that a label or a code stands for."""
        labels = self.labels(variable)
        if isinstance(given, str) or variable.textual:
            text = str(variable.value(given)) if variable.textual else str(given)
            found = labels.get(folded(text), [])
            exact = [value for label, value in found if composed(label) == composed(text)]
            # Codes that the user listed apart stay apart; stray capitals in the data do not.
            if found:
                return exact if exact and variable.codes is not None else [value for _, value in found]
        if (not variable.textual and variable.fits(given)) or (variable.pointer and value_text(given).isdecimal()):
            value = variable.value(given)
            if variable.codes is None or value in variable.codes:
                return [value]
        if variable.fits(given) and variable.value(given) in variable.missing:
            raise CanceisError(
                f"'{given}' is a missing code of {variable.label}, and a proposition on a missing cell is never true. "
                "Leave it out: missing cells are found and imputed without a rule."
            )
        if not variable.qualitative:
            return [variable.value(given)]
        if isinstance(given, str) or variable.textual:
            known = [label for found in labels.values() for label, _ in found]
            remedy = "" if variable.description.labels else "Declare labels with canceis_variable(..., codes := ...)."
            if variable.textual and any(re.fullmatch("0[0-9]+", label) for label in known):
                remedy = "Its leading zeros make it text; for a quantity, load a query that casts it."
            known = known or [value_text(code) for code in variable.codes or []]
            raise unknown("label", value_text(given), known, f" for {variable.label}", remedy)
        raise CanceisError(
            f"{value_text(given)} is not a code of {variable.label}. "
            f"Its codes are {listed(variable.description.codes or [])}."
        )

    def class_values(self, variable: Variable, class_name: str) -> list[Value]:
        row = self.classes.get((variable.table.name, variable.name, folded(class_name)))
        if row is None:
            known = [
                row["class"] for key, row in self.classes.items() if key[:2] == (variable.table.name, variable.name)
            ]
            raise unknown("class", class_name, known, f" of {variable.label}", "Define it with canceis_class.")
        return [value for given in row["values"] for value in self.values(variable, given)]

    def edit_row(self, edit_name: str) -> Row:
        if folded(edit_name) not in self.edits:
            raise unknown("edit", edit_name, [row["edit"] for row in self.edits.values()])
        return self.edits[folded(edit_name)]

    def skip_of(self, variable: Variable) -> str | None:
        """The name of the edit that holds its `applies_if`."""
        own = {"table_name": variable.table.name, "variable": variable.name}
        skips = (row for row in self.edits.values() if row["form"] == "skip")
        return next((row["edit"] for row in skips if row["variables"][0] == own), None)

    def edits_naming(self, variables: Iterable[Variable]) -> list[str]:
        wanted = [{"table_name": variable.table.name, "variable": variable.name} for variable in variables]
        return [row["edit"] for row in self.edits.values() if any(named in wanted for named in row["variables"])]


def columns_of(db: Database, schema: str, table: str) -> dict[str, str]:
    try:
        return dict(db.run("dictionary.columns", table=name(schema, table).text))
    except duckdb.CatalogException:
        raise CanceisError(f"table '{table}' was dropped from {schema} outside the audit. Load it again.") from None


def definitions_of(db: Database, step: str | None = None) -> dict[str, list[Row]]:
    """By kind: those that hold now, or those that a step ran with."""
    then = sql("SELECT kind, definition FROM audit.definitions WHERE step = $step")
    definitions: dict[str, list[Row]] = defaultdict(list)
    found = db.run("dictionary.definitions") if step is None else db.run(then, step=step)
    for (kind, _), definition in zip(found, json.loads(f"[{','.join(text for _, text in found)}]"), strict=True):
        definitions[kind].append(definition)
    return definitions
