"""The queries of spec.rules, which list a rule's failures straight from the processing tables."""

from dataclasses import replace

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.edits.rules import Edit, Kind, Rule
from canceis_db.edits.to_sql import failures_query
from canceis_db.engine.sql import Sql, name, sql, statement
from canceis_db.records.scope import Scope, units_of


class RuleQueries:
    """Thousands of an edit's rules may read the same cells, and so share all but their conditions."""

    def __init__(self, dictionary: Dictionary, edit: Edit) -> None:
        self._dictionary, self._edit = dictionary, edit
        self._shared: dict[object, tuple[Scope, list[Sql], Sql]] = {}

    def query(self, rule: Rule) -> Sql:
        reads = frozenset(replace(term, test=None) if term.kind is Kind.CELL else term for term in rule.terms)
        if reads not in self._shared:
            alone = [replace(self._edit, rules=(rule,))]
            scope = Scope(self._dictionary, units_of(self._dictionary, [], alone), alone)
            lists = [sql("{copy} AS ({rows})", copy=name(own.copy), rows=own.query) for own in scope.code_lists]
            self._shared[reads] = scope, [*lists, scope.relations()], scope.unit_text("failures")
        scope, relations, unit = self._shared[reads]
        failures = failures_query({0: scope.totals.as_cells(rule)}, scope.keys)
        return statement("edits.rule", relations=relations, unit=unit, failures=failures)
