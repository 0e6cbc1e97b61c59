"""The arguments of an EM step, resolved against the dictionary."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import edits_for
from canceis_db.engine.errors import CanceisError, listed, located, optional
from canceis_db.engine.procedure import Count, Positive, PositiveCount, Scalar
from canceis_db.records.actions import refuse_pointers
from canceis_db.records.scope import Scope
from canceis_db.records.weights import sampling_weight


@dataclass(frozen=True)
class Arguments:
    """Those of canceis_em.

    impute: the variables that may be blanked and drawn
    match: further variables of the household's vector, which never change
    group_by: the areas, the widest first. They are dropped from the right, one level at a time, down to the whole file
    bands: each band's lower bound, as in {age: [0, 15, 65]}; what lies below the first is a band of its own. A
        quantity with fractions, or with more than 30 values, needs bands
    tolerance: the fit stops once no cell changes by more than this
    max_iterations: the fit stops after this many in any case, and is then used with a warning
    synthetic: how many completions that pass the edits are made for a household that matches no donor; with 0 it is
        left unresolved
    synthetic_weights: 'conditional' samples each blank given the household's other values; 'marginal' by overall
        frequency alone, as the paper does, which is much less accurate
    detail: keep every matching cell in audit.actions, and the fitted tables in audit.em_cells
    sampling_weight: a variable by which households count in the fit, and in proportion to which donors are drawn
    blame: learn from the households that pass how likely each reported cell is to be wrong, and blank the likely ones
    """

    impute: list[str]
    edits: list[str] | None = None
    match: list[str] | None = None
    group_by: list[str] | None = None
    bands: dict[str, list[Scalar]] | None = None
    tolerance: Positive = 1e-8
    max_iterations: PositiveCount = 1000
    synthetic: Count = 100
    synthetic_weights: Literal["conditional", "marginal"] = "conditional"
    detail: bool = False
    seed: int = 0
    sampling_weight: str | None = None
    blame: bool = False


@dataclass(frozen=True)
class Plan:
    scope: Scope
    bands: dict[Variable, list[float]]
    given: Arguments
    matched: list[Variable]
    sampling_weight: Variable | None

    @property
    def vector(self) -> list[Variable]:
        """The variables that the caller put in the household vector."""
        return [v for v in self.scope.variables if v in self.scope.checked or v in self.matched]


def make_plan(dictionary: Dictionary, given: Arguments) -> Plan:
    imputed = dictionary.imputable(given.impute)
    refuse_pointers(imputed)
    base = dictionary.tables_of(imputed)
    with located("match"):
        matched = [variable for variable in dictionary.variables_named(given.match, base) if variable not in imputed]
    with located("group_by"):
        groups = dictionary.variables_named(given.group_by, base)
        if both := [variable.label for variable in groups if variable in imputed]:
            raise CanceisError(
                f"{listed(both)} cannot both be imputed and form the areas. Impute it in an earlier step."
            )
    weight = sampling_weight(dictionary, given.sampling_weight, imputed)
    needed = [*matched, *filter(None, [weight])]
    if given.blame:
        optional("lightgbm", "guide", "blame")
    scope, bands = Scope(dictionary, base, edits_for(dictionary, given.edits, imputed), imputed, needed, groups), {}
    with located("bands"):
        for text, lower in (given.bands or {}).items():
            variable = dictionary.variable(text, base)
            if variable.textual or variable not in imputed + matched:
                raise CanceisError(f"{variable.label} is not a numeric variable of impute or match. Leave it out.")
            bands[variable] = bounds = [variable.number(bound) for bound in lower]
            if not bounds or any(low >= high for low, high in pairwise(bounds)):
                raise CanceisError(
                    f"those of {variable.label} are out of order. Give each band's lower bound, in increasing order."
                )
    return Plan(scope, bands, given, matched, weight)
