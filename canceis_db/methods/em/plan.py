"""The arguments of an EM step, resolved against the dictionary."""

from dataclasses import dataclass
from itertools import pairwise

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import edits_for
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, listed, located
from canceis_db.engine.procedure import Scalar
from canceis_db.records.cells import check_countable
from canceis_db.records.scope import Scope


@dataclass(frozen=True)
class Plan:
    scope: Scope
    bands: dict[Variable, list[float]]
    tolerance: float
    max_iterations: int
    synthetic: int
    conditional: bool
    detail: bool
    seed: int

    @property
    def vector(self) -> list[Variable]:
        """The variables of the household vector."""
        return [v for v in self.scope.variables if v in self.scope.checked or v in self.scope.matched]


def make_scope(
    dictionary: Dictionary,
    impute: list[str],
    edits: list[str] | None,
    match: list[str] | None,
    group_by: list[str] | None,
) -> Scope:
    imputed = dictionary.imputable(impute)
    base = dictionary.tables_of(imputed)
    with located("match"):
        matched = [variable for variable in dictionary.variables_named(match, base) if variable not in imputed]
    with located("group_by"):
        groups = dictionary.variables_named(group_by, base)
        if both := [variable.label for variable in groups if variable in imputed]:
            raise CanceisError(
                f"{listed(both)} cannot both be imputed and form the areas. Impute it in an earlier step."
            )
    return Scope(base, edits_for(dictionary, edits, imputed), imputed, matched, groups)


def read_bands(dictionary: Dictionary, scope: Scope, bands: dict[str, list[Scalar]]) -> dict[Variable, list[float]]:
    found = {}
    with located("bands"):
        for text, given in bands.items():
            variable = dictionary.variable(text, scope.base)
            if variable.textual or variable not in (*scope.checked, *scope.matched):
                raise CanceisError(f"{variable.label} is not a numeric variable of impute or match. Leave it out.")
            found[variable] = bounds = [variable.number(bound) for bound in given]
            if not bounds or any(low >= high for low, high in pairwise(bounds)):
                raise CanceisError(
                    f"those of {variable.label} are out of order. Give each band's lower bound, in increasing order."
                )
    return found


def check_values(db: Database, plan: Plan) -> None:
    for variable in plan.vector:
        if variable not in plan.bands:
            check_countable(db, plan.scope, variable, f"Give it bands, as in bands := {{{variable.name}: [0, 15, 65]}}")
