"""Rules as SQL predicates, and the query that lists their failures.

The query reads `_units` and `_members` (see `records.scope`), where a cell that is not valid is NULL.
SQL's own logic then gives what the edit language promises: a proposition on such a cell is unknown.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sqlglot import exp

from canceis_db.edits.formula_sql import Readings, is_skipped, row_of
from canceis_db.edits.rules import Condition, Kind, Position, Proposition, Rule, Term
from canceis_db.edits.value_tests import test_sql
from canceis_db.engine.sql import (
    NOTHING,
    TRUE,
    Sql,
    alias,
    all_of,
    any_of,
    join,
    literal,
    name,
    render,
    sql,
    statement,
    union_all,
)
from canceis_udfs import SINGLE_TOLERANCE, SINGLE_WHOLE

_COMPARISONS: dict[tuple[int, bool], type[exp.Expr]] = {
    (-1, True): exp.LT,
    (0, True): exp.EQ,
    (1, True): exp.GT,
    (-1, False): exp.GTE,
    (0, False): exp.NEQ,
    (1, False): exp.LTE,
}
# Past this many rules over the same members, it is quicker to look them up by their conditions than to test each.
MOST_RULES_TESTED = 24
_WORD = 62


def failures_query(rules: Mapping[int, Rule], keys: Sequence[Sql]) -> Sql:
    """A row (keys, rule, positions) for each way in which a record fails one of the numbered rules."""
    groups: dict[tuple[tuple[Position, ...], bool], list[int]] = defaultdict(list)
    for number, rule in rules.items():
        groups[rule.positions, not rule.positions or any(term.of_unit for term in rule.terms)].append(number)
    return union_all(
        _Query(keys).select({number: rules[number] for number in numbers}, of_units)
        for (_, of_units), numbers in groups.items()
    )


def _is_of(proposition: Proposition, position: Position) -> bool:
    return all(term.position == position for _, term in proposition.terms)


def _column(numbers: Iterable[int]) -> Sql:
    # As one text, which DuckDB parses far faster than a list of literals.
    return sql("unnest(CAST({numbers} AS BIGINT[]))", numbers=literal(str(list(numbers))))


class _Query:
    def __init__(self, keys: Sequence[Sql]) -> None:
        self._keys = keys
        self._readings = Readings(keys)
        self._totals: dict[Sql, str] = {}
        self._adding: list[Sql] = []
        # Of the tests that compare with a constant: what, and with which.
        self._equalities: dict[Sql, tuple[Sql, Sql]] = {}
        self._compiled: dict[tuple[Proposition, bool], Sql] = {}

    def select(self, rules: Mapping[int, Rule], of_units: bool) -> Sql:
        positions = next(iter(rules.values())).positions
        varying = [name(row_of(position), "position") for position in positions if position.varies]
        filters = [sql("{a} <> {b}", a=a, b=b) for index, a in enumerate(varying) for b in varying[:index]]
        filters += [sql("{at} = {n}", at=name(row_of(p), "position"), n=p.number) for p in positions if not p.varies]
        if len(rules) > 1 and len(positions) + of_units > 1:
            filters += [self._needed_of(position, list(rules.values())) for position in positions]
        if len(rules) > MOST_RULES_TESTED:
            parts = self._lookup(rules)
            rows, condition = self._rows(positions, of_units), all_of(filters)
            return statement(
                "edits.looked_up", **parts, keys=self._keys, positions=varying, rows=rows, condition=condition
            )
        fails = {number: all_of(map(self._condition, rule.conditions)) for number, rule in rules.items()}
        numbers = [sql("CASE WHEN {fails} THEN {n} END", fails=test, n=number) for number, test in fails.items()]
        several = sql("unnest(list_filter([{numbers}], lambda n: n IS NOT NULL))", numbers=numbers)
        return statement(
            "edits.failures",
            keys=self._keys,
            rule=several if len(rules) > 1 else next(iter(rules)),
            positions=varying,
            rows=self._rows(positions, of_units),
            condition=all_of([*filters, any_of(fails.values())]),
        )

    def _lookup(self, rules: Mapping[int, Rule]) -> dict[str, list[Sql] | Sql]:
        """Each condition is a bit of some word: set in a row that meets it, and in a rule that needs it."""
        places: dict[Sql, int] = {}
        needs = [
            sum({1 << places.setdefault(self._condition(condition), len(places)) for condition in rule.conditions})
            for rule in rules.values()
        ]
        tests, met, needed, words = list(places), [], [], []
        for start in range(0, len(tests), _WORD):
            word, own = f"word{start // _WORD}", enumerate(tests[start : start + _WORD])
            bits = self._bits({test: 1 << at for at, test in own})
            met.append(alias(sql("CAST(0 AS BIGINT) | {bits}", bits=join(bits, " | ")), word))
            needed.append(alias(_column(bits >> start & 2**_WORD - 1 for bits in needs), word))
            words.append(name(word))
        holds = all_of(sql("(kinds.{word} & rules.{word}) = rules.{word}", word=word) for word in words)
        return {"met": met, "needed": needed, "words": words, "numbers": _column(rules), "holds": holds}

    def _bits(self, tests: Mapping[Sql, int]) -> Iterator[Sql]:
        """The values that one cell is compared with make one list, which DuckDB plans far faster than a test each."""
        alike: dict[Sql, dict[Sql, int]] = defaultdict(dict)
        for test, bit in tests.items():
            if test in self._equalities:
                cell, value = self._equalities[test]
                alike[cell][value] = bit
            else:
                yield sql("CASE WHEN {test} THEN {bit} ELSE 0 END", test=test, bit=bit)
        for cell, bits in alike.items():
            found = "coalesce(CAST({bits} AS BIGINT[])[list_position([{values}], {cell})], 0)"
            yield sql(found, bits=literal(str([*bits.values()])), values=[*bits], cell=cell)

    def _needed_of(self, position: Position, rules: list[Rule]) -> Sql:
        """What one member must be for any of the rules to fail: it thins the rows before they are joined."""
        own = [[self._condition(c) for c in rule.conditions if _is_of(c.proposition, position)] for rule in rules]
        for most in (None, 1):
            if len(ways := dict.fromkeys(tuple(tests[:most]) for tests in own)) <= MOST_RULES_TESTED:
                return any_of(map(all_of, ways))
        return TRUE

    def _rows(self, positions: Sequence[Position], of_units: bool) -> Sql:
        first, *others = [sql("_units AS u")] * of_units + [alias(sql("_members"), row_of(p)) for p in positions]
        joins = [sql("JOIN {rows} USING ({keys})", rows=rows, keys=self._keys) for rows in others]
        totals = NOTHING
        if self._totals:
            columns = [alias(total, column) for total, column in self._totals.items()]
            totals = sql(
                "LEFT JOIN (SELECT {keys}, true AS found, {columns} FROM _members WHERE {adding} GROUP BY {keys}) "
                "AS totals USING ({keys})",
                keys=self._keys,
                columns=columns,
                adding=any_of(dict.fromkeys(self._adding)),
            )
        return join([first, *joins, totals, self._readings.joins], " ")

    def _condition(self, condition: Condition) -> Sql:
        key = condition.proposition, condition.truth
        if key not in self._compiled:
            tree, first = self._predicate(*key), condition.proposition.terms[0][1]
            test = self._compiled[key] = Sql(render(tree))
            if isinstance(tree, exp.EQ) and (first.test or not (first.variable and first.variable.qualitative)):
                self._equalities[test] = Sql(render(tree.this)), Sql(render(tree.expression))
        return self._compiled[key]

    def _predicate(self, proposition: Proposition, truth: bool) -> exp.Expr:
        compare = _COMPARISONS[proposition.sign, truth]
        factor, first = proposition.terms[0]
        if first.kind is Kind.FORMULA:
            holds = self._readings.value(first).tree()
            return holds if truth else exp.not_(holds, copy=False)
        if first.kind is Kind.CELL and first.variable:
            if first.test:
                passes = test_sql(first.test, first.variable, self._cell(first, row_of(first.position)))
                return passes if truth else exp.not_(passes, copy=False)
            if first.variable.qualitative:
                left, right = (self._cell(term, row_of(term.position)).tree() for _, term in proposition.terms)
                return compare(this=left, expression=right)
        single = proposition.tolerance == SINGLE_TOLERANCE
        exact = (
            not single
            and proposition.constant.is_integer()
            and all(
                factor.is_integer() and (term.variable is None or term.test or term.variable.whole)
                for factor, term in proposition.terms
            )
        )
        bound = literal(-proposition.constant).tree()
        if exact and len(proposition.terms) == 1 and factor == 1 and first.kind is Kind.CELL:
            return compare(this=self._cell(first, row_of(first.position)).tree(), expression=bound)
        if exact:
            return compare(this=self._sum(proposition, "{x}").tree(), expression=bound)
        constant = proposition.constant
        # Whole numbers are compared exactly, whatever their type.
        fraction = "abs({x} - trunc({x}))" + f" + CAST(abs({{x}}) >= {SINGLE_WHOLE:.0f} AS INTEGER)" * single
        rounded = sql(
            "CASE WHEN abs({total} + {constant}) <= {tolerance} * ({size} + abs({constant})) AND {fraction} > 0 "
            "THEN 0 ELSE {total} + {constant} END",
            total=self._sum(proposition, "{x}"),
            constant=literal(constant),
            tolerance=literal(proposition.tolerance),
            size=self._sum(proposition, "abs({x})"),
            fraction=self._sum(proposition, fraction) if constant.is_integer() else 1,
        )
        return compare(this=rounded.tree(), expression=exp.Literal.number(0))

    def _sum(self, proposition: Proposition, measure: str) -> Sql:
        """The sum of a measure of each term, its coefficient included."""
        return join((self._measured(factor, term, measure) for factor, term in proposition.terms), " + ")

    def _measured(self, factor: float, term: Term, measure: str) -> Sql:
        if term.variable is None:
            value = name(row_of(term.position), "size" if term.kind is Kind.SIZE else "position")
        else:
            value = self._cell(term, "_members" if term.kind is Kind.SUM else row_of(term.position))
        number = test_sql(term.test, term.variable, value) if term.test and term.variable else value
        # As DOUBLE, like the kernels; narrow and unsigned integers would overflow.
        scaled = sql("CAST({number} AS DOUBLE)", number=number)
        measured = sql(measure, x=scaled if factor == 1 else sql("({k} * {x})", k=literal(factor), x=scaled))
        if term.kind is not Kind.SUM:
            return measured
        total = sql("CASE WHEN count({value}) = count(*) THEN sum({x}) END", value=value, x=measured)
        if term.variable and term.variable.description.applies_if:
            asked = "CASE WHEN count({value}) + count_if({skipped}) = count(*) THEN coalesce(sum({x}), 0) END"
            total = sql(asked, value=value, skipped=is_skipped(term.variable, "_members"), x=measured)
        column = self._totals.setdefault(total, f"total{len(self._totals)}")
        # Most members add nothing to a count, and need not be grouped.
        self._adding.append(sql("{x} IS DISTINCT FROM 0", x=scaled))
        return sql("CASE WHEN totals.found THEN {total} ELSE 0 END", total=name("totals", column))

    @staticmethod
    def _cell(term: Term, row: str) -> Sql:
        assert term.variable
        return term.variable.operand(name(row, term.variable.qualified))
