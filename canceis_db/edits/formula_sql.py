"""The SQL for formulas and their terms, with the joins that pointers and aggregates need."""

from collections.abc import Callable, Sequence

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.rules import EACH, Aggregate, Formula, Kind, Position, Term
from canceis_db.engine.sql import NOTHING, NULL, Sql, alias, all_of, any_of, join, name, sql, statement
from canceis_db.engine.values import from_text

_REDUCTIONS = {
    "sum": "coalesce(sum({x}{order}), 0)",
    "min": "min({x})",
    "max": "max({x})",
    "distinct": "count(DISTINCT {x})",
}


def row_of(position: Position | None) -> str:
    """The alias of the unit's row, or of a member's."""
    if position is None or position == EACH:
        return "e" if position else "u"
    return str(position) if position.varies else f"m{position}"


def is_skipped(variable: Variable, row: str) -> Sql:
    return sql(
        "({cell} IS NULL AND {asked} IS false)", cell=name(row, variable.qualified), asked=name(row, variable.asked)
    )


class Readings:
    """The rows of the unit and of the positions are there already. `joins` collects what else is read."""

    def __init__(self, keys: Sequence[Sql]) -> None:
        self._keys = keys
        self._rows: dict[object, str] = {}
        self._joins: list[Sql] = []

    @property
    def joins(self) -> Sql:
        return join(self._joins, "\n")

    def value(self, term: Term) -> Sql:
        if term.variable:
            return from_text(name(self._reached(term, term.via), term.variable.qualified), term.type)
        if isinstance(term.inner, Formula):
            return self._formula(term, term.inner)
        if term.inner:
            row = self._aggregated(term)
            return or_empty(term, sql("{key} IS NOT NULL", key=name(row, "unit0")), name(row, "value"))
        return name(row_of(term.position), "size" if term.kind is Kind.SIZE else "position")

    def _formula(self, term: Term, formula: Formula) -> Sql:
        value = formula.text([self.value(argument) for argument in formula.arguments])
        # A rule that reads through a pointer does not apply where that names no member.
        if rows := dict.fromkeys(self._reached(own, own.via) for own in formula.arguments if own.via):
            there = all_of(sql("{row}.position IS NOT NULL", row=name(row)) for row in rows)
            value = sql("CASE WHEN {there} THEN {value} END", there=there, value=value)
        if formula.decides:
            return sql("coalesce({x}, CASE WHEN NOT ({doubt}) THEN false END)", x=value, doubt=self.lacks(term))
        return sql("({value})", value=value)

    def lacks(self, term: Term) -> Sql:
        """It reads a missing cell. One that was skipped, or that lies beyond a pointer's code, leaves no doubt."""
        if isinstance(term.inner, Formula):
            return any_of(map(self.lacks, term.inner.arguments))
        if term.inner:
            return sql("{row}.doubt IS true", row=name(self._aggregated(term)))
        tests = []
        for steps, variable in enumerate([*term.via, term.variable] if term.variable else []):
            row = self._reached(term, term.via[:steps])
            own = [sql("{cell} IS NULL", cell=name(row, variable.qualified))]
            own += [sql("{row}.position IS NOT NULL", row=name(row))] * bool(steps)
            if variable.description.applies_if:
                own.append(sql("{asked} IS NOT false", asked=name(row, variable.asked)))
            tests.append(all_of(own))
        return any_of(tests)

    def _join(self, what: object, prefix: str, joined: Callable[[Sql], Sql]) -> str:
        if what not in self._rows:
            row = self._rows[what] = f"{prefix}{len(self._rows)}"
            self._joins.append(joined(name(row)))
        return self._rows[what]

    def _same_unit(self, row: Sql) -> Sql:
        return all_of(sql("{row}.{own} = {k}", row=row, own=name(f"unit{n}"), k=k) for n, k in enumerate(self._keys))

    @property
    def renamed(self) -> list[Sql]:
        return [alias(key, f"unit{index}") for index, key in enumerate(self._keys)]

    def _reached(self, term: Term, via: tuple[Variable, ...]) -> str:
        """The row of the member to whom these pointers lead."""
        if not via:
            return row_of(term.position)
        pointer = name(self._reached(term, via[:-1]), via[-1].qualified)
        return self._join(
            (term.position, via),
            "via",
            lambda row: statement(
                "edits.pointed_at",
                row=row,
                renamed=self.renamed,
                same_unit=self._same_unit(row),
                target=name(via[-1].target.qualified),
                pointer=pointer,
            ),
        )

    def _aggregated(self, term: Term) -> str:
        def joined(row: Sql) -> Sql:
            same = [sql("{row}.{at} = {at}.position", row=row, at=name(row_of(own))) for own in term.positions]
            totals = aggregate_query(term, self._keys, sql("_members"))
            on = all_of([self._same_unit(row), *same])
            return sql("LEFT JOIN ({totals}) AS {row} ON {on}", totals=totals, row=row, on=on)

        return self._join(term, "total", joined)


def or_empty(total: Term, has_rows: Sql, value: Sql) -> Sql:
    """Over no rows, a sum or a count is 0."""
    empty = 0 if isinstance(total.inner, Aggregate) and total.inner.function in ("sum", "distinct") else NULL
    return from_text(sql("CASE WHEN {rows} THEN {x} ELSE {empty} END", rows=has_rows, x=value, empty=empty), total.type)


def aggregate_query(term: Term, keys: Sequence[Sql], rows: Sql) -> Sql:
    """Its `value` over some rows, for each unit (unit0, unit1 ...) and each member that the rule's positions can be."""
    assert isinstance(term.inner, Aggregate)
    readings, (taken, own) = Readings(keys), term.inner.arguments
    others = [alias(sql("_members"), row_of(position)) for position in term.positions]
    if any(leaf.of_unit for leaf in term.walk() if leaf is not term):
        others.append(sql("_units AS u"))
    value = readings.value(own)
    if term.inner.function == "sum" and own.type == "BOOLEAN":
        value = from_text(value, "INTEGER")
    # A kernel adds in the members' order, which can tell in the last digit.
    order = sql(" ORDER BY place") if term.type == "DOUBLE" and term.table and term.table.member else NOTHING
    parts = {"taken": readings.value(taken), "lacks_taken": readings.lacks(taken), "lacks": readings.lacks(own)}
    return statement(
        "edits.aggregate",
        **parts,
        groups=[*readings.renamed, *(alias(name(row_of(p), "position"), row_of(p)) for p in term.positions)],
        place=sql("e.position") if order.text else NULL,
        value=value,
        reduced=sql(_REDUCTIONS[term.inner.function], x=sql("CASE WHEN taken THEN x END"), order=order),
        rows=rows,
        others=join((sql("JOIN {rows} USING ({keys})", rows=rows, keys=keys) for rows in others), " "),
        joins=readings.joins,
    )
