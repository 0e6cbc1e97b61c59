"""The arguments of a log-linear step, resolved against the dictionary."""

from dataclasses import dataclass
from itertools import combinations

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import edits_for
from canceis_db.engine.errors import CanceisError, listed, located
from canceis_db.engine.values import is_number
from canceis_db.records.scope import Scope

_MOST_VARIABLES = 20


@dataclass(frozen=True)
class Plan:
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
    def surveyed(self) -> bool:
        return bool(self.weight or self.scope.order)


def make_plan(
    dictionary: Dictionary,
    impute: list[str],
    given: list[str],
    model: int | list[list[str]],
    edits: list[str] | None,
    weight: str | None,
    strata: list[str] | None,
    cluster: list[str] | None,
) -> Plan:
    imputed = dictionary.imputable(impute)
    table, *others = dictionary.tables_of(imputed)
    if others:
        raise CanceisError("a record is a row of one table, so impute must name variables of one. Use a step for each.")

    def named(argument: str, names: list[str] | None) -> list[Variable]:
        with located(argument):
            return dictionary.variables_named(names, [table])

    known, weights, layers = (
        named("given", given),
        named("weight", [weight] if weight else None),
        named("strata", strata),
    )
    if both := [variable.label for variable in known + weights if variable in imputed]:
        raise CanceisError(f"{listed(both)} cannot both be imputed and be given or the weight. Keep it in one.")
    if weights and not is_number(weights[0].type):
        raise CanceisError(f"the weight {weights[0].label} is {weights[0].type}. Give a numeric column.")
    design = layers + named("cluster", cluster)
    scope = Scope(
        [table], edits_for(dictionary, edits, imputed), imputed, known + weights, (), design, bool(table.member)
    )
    if scope.members:
        raise CanceisError(
            f"a record is a row of '{table.name}', so given and the edits cannot name '{scope.members.name}'. "
            f"Derive what you need as a variable of '{table.name}', and list the other edits in `edits`."
        )
    variables = known + imputed
    if len(variables) > _MOST_VARIABLES:
        raise CanceisError(f"the table has more than {_MOST_VARIABLES} variables. Leave some out.")
    if isinstance(model, int):
        generators, order = [list(range(len(variables)))], model
    else:
        terms = [named("model", term) for term in model]
        if strangers := [variable.label for term in terms for variable in term if variable not in variables]:
            raise CanceisError(f"model names {listed(strangers)}, which is in neither impute nor given. Add it to one.")
        generators, order = [sorted(map(variables.index, term)) for term in terms], len(variables)
    # A hierarchical model holds every part of its terms, and here each imputed variable's own effect.
    held = {part for term in generators for n in range(1, min(order, len(term)) + 1) for part in combinations(term, n)}
    held |= {(place,) for place in range(len(known), len(variables))}
    ordered = sorted((term for term in held if term[-1] >= len(known)), key=lambda term: (len(term), term))
    return Plan(scope, known, imputed, ordered, weights[0] if weights else None, len(layers))
