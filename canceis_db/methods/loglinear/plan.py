"""The arguments of a log-linear step, resolved against the dictionary."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Literal

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import edits_for
from canceis_db.engine.errors import CanceisError, listed, located
from canceis_db.engine.procedure import PositiveCount, SourceText
from canceis_db.engine.values import is_number
from canceis_db.records.actions import refuse_pointers
from canceis_db.records.follow_ups import open_questions
from canceis_db.records.scope import Scope
from canceis_db.records.weights import sampling_weight

_MOST_VARIABLES = 20


@dataclass(frozen=True)
class Arguments:
    """Those of canceis_loglinear.

    impute: the coded variables, all of one table, whose missing values are drawn
    given: the coded variables that their probabilities depend on
    model: the highest order of interaction, or the generating terms, as in [['i', 'j'], ['i', 'k']]
    weight: the column of survey weights
    strata: the columns that form the survey's strata
    cluster: the columns that form its clusters; by default each record is one
    covariance: your own S for least squares: a source with three columns, two log_odds numbers of
        audit.loglinear_cells and their covariance. One triangle will do
    fit: 'ml' is maximum likelihood, which keeps the margins, and 'wls' the paper's least squares on log-odds. 'auto' is
        'ml', unless covariance or partial := 'gwls' is given
    partial: 'em' shares partly classified records out by the fitted probabilities. 'gwls' is the paper's estimator,
        which starts there and minimises over the shares too
    sampling_weight: a second name for weight
    """

    impute: list[str]
    given: list[str]
    model: PositiveCount | list[list[str]] = 2
    edits: list[str] | None = None
    weight: str | None = None
    strata: list[str] | None = None
    cluster: list[str] | None = None
    covariance: SourceText | None = None
    fit: Literal["auto", "wls", "ml"] = "auto"
    partial: Literal["em", "gwls"] = "em"
    detail: bool = False
    seed: int = 0
    sampling_weight: str | None = None


@dataclass(frozen=True)
class Plan:
    asked: Arguments
    # `scope.order` is the strata and then the cluster.
    scope: Scope
    given: list[Variable]
    imputed: list[Variable]
    # The model's terms that hold an imputed variable, as places in `variables`.
    terms: list[tuple[int, ...]]
    weight: Variable | None
    strata: int

    @property
    def variables(self) -> list[Variable]:
        return self.given + self.imputed

    @property
    def follow_ups(self) -> list[Variable]:
        """The variables outside the table for which it depends on the imputed ones whether they apply."""
        return [variable for variable in open_questions(self.scope) if variable not in self.variables]

    @property
    def limiting(self) -> list[Variable]:
        """The variables outside the table on which it depends what the edits let a record have."""
        # A follow-up's answer results from the imputed values, and so cannot part the records for the fit.
        follow = [self.scope.skips[variable] for variable in self.follow_ups]
        rules = [r for r in self.scope.rules if not r.soft and set(r.variables) & set(self.imputed) and r not in follow]
        return [v for v in dict.fromkeys(v for rule in rules for v in rule.variables) if v not in self.variables]

    @property
    def surveyed(self) -> bool:
        return bool(self.weight or self.scope.order)


class _WithoutMembers(Scope):
    """Aggregates of the members are then cells of the record."""

    @cached_property
    def home(self) -> Table:
        return self.base[0]


def make_plan(dictionary: Dictionary, asked: Arguments) -> Plan:
    if asked.fit == "ml" and (asked.covariance is not None or asked.partial == "gwls"):
        raise CanceisError("covariance and partial := 'gwls' belong to least squares. Leave out fit := 'ml'.")
    if asked.covariance is not None and (asked.strata or asked.cluster):
        raise CanceisError("covariance already holds the survey's design. Leave out strata and cluster, or it.")
    imputed = dictionary.imputable(asked.impute)
    refuse_pointers(imputed)
    table, *others = dictionary.tables_of(imputed)
    if others:
        raise CanceisError("a record is a row of one table, so impute must name variables of one. Use a step for each.")

    def named(argument: str, names: list[str] | None) -> list[Variable]:
        with located(argument):
            return dictionary.variables_named(names, [table])

    known, weights = named("given", asked.given), named("weight", [asked.weight] if asked.weight else None)
    if sampling := sampling_weight(dictionary, asked.sampling_weight, imputed):
        if weights and weights != [sampling]:
            raise CanceisError("weight and sampling_weight are two names for one argument, and differ. Leave one out.")
        weights = [sampling]
    layers = named("strata", asked.strata)
    if both := [variable.label for variable in known + weights if variable in imputed]:
        raise CanceisError(f"{listed(both)} cannot both be imputed and be given or the weight. Keep it in one.")
    if weights and not is_number(weights[0].type):
        raise CanceisError(f"the weight {weights[0].label} is {weights[0].type}. Give a numeric column.")
    design, edits = layers + named("cluster", asked.cluster), edits_for(dictionary, asked.edits, imputed)
    scope = Scope(dictionary, [table], edits, imputed, known + weights, order=design, per_member=bool(table.member))
    scope = replace(scope, keeps_skipped=True)
    if scope.members and all(scope.members in edit.aggregated for edit in edits if scope.members in edit.tables):
        alone = _WithoutMembers(dictionary, [table], edits, imputed, known + weights, order=design, keeps_skipped=True)
        if scope.members not in alone.tables and alone.skips.keys() == scope.skips.keys():
            scope = alone
    if scope.members:
        raise CanceisError(
            f"a record is a row of '{table.name}', so given and the edits cannot name '{scope.members.name}'. "
            f"Derive what you need as a variable of '{table.name}', and list the other edits in `edits`."
        )
    variables = known + imputed
    if len(variables) > _MOST_VARIABLES:
        raise CanceisError(f"the table has more than {_MOST_VARIABLES} variables. Leave some out.")
    if isinstance(asked.model, int):
        generators, order = [list(range(len(variables)))], asked.model
    else:
        terms = [named("model", term) for term in asked.model]
        if strangers := [variable.label for term in terms for variable in term if variable not in variables]:
            raise CanceisError(f"model names {listed(strangers)}, which is in neither impute nor given. Add it to one.")
        generators, order = [sorted(map(variables.index, term)) for term in terms], len(variables)
    # A hierarchical model holds every part of its terms, and here each imputed variable's own effect.
    held = {part for term in generators for n in range(1, min(order, len(term)) + 1) for part in combinations(term, n)}
    held |= {(place,) for place in range(len(known), len(variables))}
    ordered = sorted((term for term in held if term[-1] >= len(known)), key=lambda term: (len(term), term))
    return Plan(asked, scope, known, imputed, ordered, weights[0] if weights else None, len(layers))
