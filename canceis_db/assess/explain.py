"""canceis_explain: what one step did to one unit, for a subject expert to read."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from canceis_db.assess.history import Key, Rows, as_relation, rows_around
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import edits_named
from canceis_db.edits.rules import EACH, Rule, rules_of, variables_of
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.procedure import Scalar, Topic, procedure
from canceis_db.engine.sql import Sql, name, sql
from canceis_db.engine.values import value_text
from canceis_db.records.skipped import skipped_cells
from canceis_db.store.skips import SKIPPED
from canceis_db.store.undo import known_step

_MOST_ACTIONS, _MOST_RIVALS = 20, 3


@procedure(Topic.REVIEW, "questions", writes=False, explanation="VARCHAR")
def canceis_explain(db: Database, step: str, unit: Scalar | list[Scalar]) -> list[Row]:
    """One unit in one step: before and after, the rules that it failed, its donor, and the other actions.

    step: the name of the step
    unit: the unit's key; a list, for a key of several columns
    """
    parts = [value_text(part) for part in (unit if isinstance(unit, list) else _key_parts(unit))]
    text = parts[0] if len(parts) == 1 else json.dumps(parts, ensure_ascii=False, separators=(",", ":"))
    return [{"explanation": line} for line in _Explanation(db, known_step(db, step), text).lines()]


def _key_parts(unit: Scalar) -> list[Scalar]:
    try:
        return json.loads(unit) if isinstance(unit, str) and re.fullmatch(r"\[.*,.*\]", unit) else [unit]
    except ValueError:
        return [unit]


class _Explanation:
    def __init__(self, db: Database, step: Row, unit: str) -> None:
        self._db, self._step, self._unit = db, step, unit
        self._key = {"step": step["step"], "unit": unit}
        self._records, self._changes = self._audit("units"), self._audit("changes")
        if not (self._records or self._changes or self._audit("suspects")):
            raise CanceisError(
                f"step '{step['step']}' has no record of unit {unit}. Give the key as audit.units has it, "
                "or a list for a key of several columns."
            )
        self._dictionary = Dictionary.of_step(db, Dictionary.read(db).tables.values(), step)
        used = db.column(sql("SELECT edit FROM audit.rules WHERE step = $step"), step=step["step"])
        self._edits = edits_named(self._dictionary, used)

    def _audit(self, table: str) -> list[Row]:
        query = "FROM {table} WHERE step = $step AND unit = $unit ORDER BY TRY_CAST(member AS DOUBLE), member"
        return self._db.rows(sql(query, table=name("audit", table)), **self._key)

    def lines(self) -> Iterator[str]:
        yield f"Unit {self._unit} in step '{self._step['step']}' ({self._step['method']})"
        yield from (f"  {_outcome(record)}" for record in self._records)
        failures = self._db.rows("explain.failures", **self._key)
        yield from _section("What was wrong", [line for failure in failures for line in self._failure(failure)])
        cases = [f"{case['edit']}, rule {case['rule']}" for case in self._audit("soft_cases")]
        yield from _section("New cases of soft edits, which no action avoided", cases)
        yield from _section("Corrections", sorted(f"{_named(c)}: {c['kind']}" for c in self._audit("corrections")))
        yield from _section("Outliers", sorted(map(_outlier, self._audit("outliers"))))
        yield from _section("Suspects", [_likely(cell) for cell in _likeliest(self._audit("suspects"))])
        yield from _section("Why these cells", list(self._why(failures)))
        variables = self._variables()
        for table in self._dictionary.tables_of(variables):
            shown = [variable for variable in variables if variable.table == table]
            yield from _section(f"{table.name}, before -> after", _grid(self._table(table, shown)))
        yield from _section("Actions, likeliest first", self._actions())

    def _why(self, failures: list[Row]) -> Iterator[str]:
        """Why the step changed some reported cells, and not others."""
        if self._step["method"] not in ("nim", "em"):
            return
        changed = sorted(_named(change) for change in self._changes if change["reason"] == "inconsistent")
        judged = _likeliest(self._audit("blame"))
        blamed = [cell for cell in judged if cell["blamed"] and _named(cell) in changed]
        if blamed:
            spared = [_likely(cell) for cell in judged if _named(cell) not in changed][:_MOST_RIVALS]
            rivals = f", and not {' or '.join(spared)}" if spared else ""
            yield f"It changed {' and '.join(map(_likely, blamed))}, as likeliest to be at fault{rivals}."
        if rest := " and ".join(cell for cell in changed if cell not in map(_named, blamed)):
            if blamed or not any(failure["fail_if"] and not failure["soft"] for failure in failures):
                yield f"It changed {rest} so that the record passes with its imputed values."
            elif json.loads(self._step["parameters"]).get("prorate"):
                yield f"It changed {rest}, as likeliest to be wrong where a sum failed, and otherwise as cheapest."
            else:
                yield f"It changed {rest}, as the cheapest change, or nearly so, that lets the record pass."

    def _variables(self) -> list[Variable]:
        rows = self._db.rows(sql("FROM audit.variables WHERE step = $step"), step=self._step["step"]) + self._changes
        named = {(row["table_name"], row["variable"]) for row in rows}
        named |= {(variable.table.name, variable.name) for variable in variables_of(self._edits)}
        blank = {failure["rule"] for failure in self._audit("failures") if failure["edit"] in ("missing", "invalid")}
        variables = [variable for variable in self._dictionary.variables if not variable.is_key]
        return [v for v in variables if (v.table.name, v.name) in named or v.label in blank]

    def _failure(self, failure: Row) -> list[str]:
        positions = failure["positions"]
        if failure["fail_if"] is None:
            return [f"{failure['rule']} is {failure['edit']}" + (f" at position {positions[0]}" if positions else "")]
        rule = next(r for r in rules_of(self._edits) if (r.edit, r.name) == (failure["edit"], failure["rule"]))
        where = ", ".join(f"{varying} at position {at}" for varying, at in zip(rule.varying, positions, strict=False))
        line = f"{rule.title}{' (soft)' * failure['soft']}: {failure['fail_if']}" + (f", with {where}" if where else "")
        return [line, *dict.fromkeys(self._through_pointers(rule, positions))]

    def _through_pointers(self, rule: Rule, positions: list[int]) -> Iterator[str]:
        """Each cell that a failure read through a pointer, as it was before the step."""
        at = dict(zip(rule.varying, positions, strict=False))
        for term in rule.terms:
            if not (term.via and term.variable and term.position):
                continue
            before = self._rows(term.variable.table, [self._unit], [term.variable])[0]
            rows = {member: row for (_, member), row in before.items()}
            for position, start in enumerate(rows, 1):
                if term.position != EACH and position != at.get(term.position, term.position.number):
                    continue
                member, path = start, f"member {start}"
                for pointer in term.via:
                    named = rows[member].get(pointer.name) if member in rows else None
                    member = None if named == member or named in (pointer.description.codes or []) else named
                    path = f"{pointer.name} of {path}"
                if member in rows:
                    value = _shown(term.variable, rows[member].get(term.variable.name, member))
                    yield f"  {path} is member {member}, whose {term.variable.name} is {value}"

    def _rows(self, table: Table, units: list[str], variables: list[Variable]) -> tuple[Rows, Rows]:
        """Before the step and after it, with the skipped cells of these variables marked."""
        sides = rows_around(self._db, table, units, self._step["sequence"])

        def source(side: int, own: Table) -> Sql:
            if own.unit_key != table.unit_key:
                return own.relation
            return as_relation(own, rows_around(self._db, own, units, self._step["sequence"])[side])

        for variable in (variable for variable in variables if variable.description.applies_if):
            # A code list that the step did not read may have gone since.
            with suppress(CanceisError):
                for side, rows in enumerate(sides):
                    for key in self._db.run(skipped_cells(self._dictionary, variable, partial(source, side))):
                        rows[key][variable.name] = SKIPPED
        return sides

    def _table(self, table: Table, variables: list[Variable]) -> list[list[str]]:
        """The unit's rows, each with the donor's row beside it."""
        changes = [change for change in self._changes if change["table_name"] == table.name]
        donated = [row for row in self._records + changes if row["donor"]]
        sources = {row["member"]: (row["donor"], row["donor_member"]) for row in donated}
        donors = {donor for donor, _ in sources.values()}
        before, after = self._rows(table, [self._unit, *donors], variables)
        members = list(dict.fromkeys(member for unit, member in [*before, *after] if unit == self._unit))
        # With one donor for the whole unit, its other members fill the remaining lines in order.
        whole = next((record["donor"] for record in self._records if record["member"] is None), None)
        spare = [key for key in before if key[0] == whole and key not in [sources.get(member) for member in members]]
        labels = [variable.name for variable in variables]
        keyed = ["position", "member"] * bool(table.member)
        grid = [[*keyed, *labels, *(["| donor", *keyed[1:], *labels] if donors else [])]]
        for position, member in enumerate(members, 1):
            line = [str(position), member or ""][: len(keyed)]
            line += [_cell(variable, before, after, (self._unit, member)) for variable in variables]
            source = sources[member] if sources.get(member) in before else spare.pop(0) if spare else None
            grid.append(line + _donor_cells(variables, before, source))
        return grid + [[""] * (len(keyed) + len(labels)) + _donor_cells(variables, before, key) for key in spare]

    def _actions(self) -> list[str]:
        actions = sorted(self._audit("actions"), key=lambda a: (not a["chosen"], -a["probability"], str(a["changes"])))
        if not actions:
            return []
        grid = [["", "probability", "D_fpa", "donor", "changes"]]
        for action in actions[:_MOST_ACTIONS]:
            distance = "" if action["d_fpa"] is None else f"{action['d_fpa']:.3f}"
            chance, changes = f"{action['probability']:.3f}", ", ".join(map(self._change, action["changes"]))
            grid.append(["chosen" * action["chosen"], chance, distance, action["donor"] or "", changes])
        if len(actions) > _MOST_ACTIONS:
            return [*_grid(grid), f"and {len(actions) - _MOST_ACTIONS} more, in audit.actions"]
        kept = json.loads(self._step["parameters"]).get("detail")
        return _grid(grid) + ([] if kept else ["Run the step with detail := true to keep the other actions."])

    def _change(self, change: Row) -> str:
        variable, member = self._dictionary.audited(change), change["member"] and f" of member {change['member']}"
        value = SKIPPED if change["value"] is None else _shown(variable, change["value"])
        return f"{variable.name}{member or ''} = {value}"


def _donor_cells(variables: list[Variable], rows: Rows, key: Key | None) -> list[str]:
    if key is None:
        return []
    return [f"| {key[0]}", *([key[1]] if key[1] else []), *(_shown(v, rows[key].get(v.name)) for v in variables)]


def _cell(variable: Variable, before: Rows, after: Rows, key: Key) -> str:
    old, new = (_shown(variable, at[key].get(variable.name)) if key in at else "(no row)" for at in (before, after))
    return old if old == new else f"{old} -> {new}"


def _outcome(record: Row) -> str:
    text = (f"member {record['member']}: " if record["member"] else "") + record["status"]
    if record["donor"]:
        member = f", member {record['donor_member']}," if record["donor_member"] else ""
        text += f" from donor {record['donor']}{member}"
    if record["level"]:
        text += f" at level {record['level']}"
    if record["distance"] is not None:
        text += f", distance {record['distance']:.3g}"
    return text + ", and in the donor pool" * record["is_donor"] + (f": {record['reason']}" if record["reason"] else "")


def _named(cell: Row) -> str:
    return cell["variable"] + (f" of member {cell['member']}" if cell["member"] else "")


def _likeliest(cells: list[Row]) -> list[Row]:
    return sorted(cells, key=lambda cell: (-cell["probability"], _named(cell)))


def _likely(cell: Row) -> str:
    return f"{_named(cell)} ({cell['probability']:.0%})"


def _outlier(cell: Row) -> str:
    usual = f"{cell['low']:,.7g} to {cell['high']:,.7g}"
    return f"{_named(cell)} is {cell['value']:,.15g}, outside {usual} (score {cell['score']:,.1f})"


def _shown(variable: Variable, text: str | None) -> str:
    """A value by its label."""
    labels = dict(zip(variable.description.codes or [], variable.description.labels or [], strict=False))
    return "(blank)" if text is None else labels.get(text, text)


def _section(title: str, lines: list[str]) -> list[str]:
    return ["", title, *(f"  {line}" for line in lines)] if lines else []


def _grid(rows: list[list[str]]) -> list[str]:
    widths = [max(len(row[column]) for row in rows if column < len(row)) for column in range(max(map(len, rows)))]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows if len(rows) > 1]
