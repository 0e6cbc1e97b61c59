"""The arguments of a NIM step, resolved against the dictionary."""

import statistics
from dataclasses import dataclass, replace

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.distances import Spacing, spacing_of
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import edits_for, edits_named
from canceis_db.edits.rules import Edit
from canceis_db.edits.sums import sums_of
from canceis_db.engine.errors import CanceisError, listed, located, optional
from canceis_db.methods.nim.arguments import Arguments
from canceis_db.methods.nim.guide import Guide, read_guide
from canceis_db.records.context import POSITION, SIZE
from canceis_db.records.scope import Scope
from canceis_db.records.weights import sampling_weight


@dataclass(frozen=True)
class Plan:
    # `scope.checked` is what the step imputes; `scope.groups` is must_match and then group_by.
    scope: Scope
    must_match: int
    respected: list[Edit]
    # Of every variable in the distance.
    weights: dict[Variable, float]
    spacings: dict[Variable, Spacing]
    guide: Guide
    given: Arguments
    sampling_weight: Variable | None

    @property
    def summed(self) -> list[Variable]:
        """The variables of the sums that the step prorates."""
        return [v for own in sums_of(self.scope.rules) for v in own.variables] if self.given.prorate else []

    @property
    def usual_weight(self) -> float:
        """What a difference in one variable typically adds to the distance."""
        return statistics.mean([weight for weight in self.weights.values() if weight] or [1.0])


def make_plan(dictionary: Dictionary, given: Arguments) -> Plan:
    imputed, per_member = dictionary.imputable(given.impute), given.per == "member"
    base = dictionary.tables_of(imputed)

    def named(argument: str, names: list[str] | None = None) -> list[Variable]:
        with located(argument):
            return dictionary.variables_named(names or getattr(given, argument), base)

    own, respected = _edits(dictionary, given.edits, given.respect, imputed)
    matched, fixed, widening = named("match"), named("must_match"), named("group_by")
    groups = list(dict.fromkeys(fixed + widening))
    if both := [variable.label for variable in groups if variable in imputed]:
        raise CanceisError(
            f"{listed(both)} cannot both be imputed and form the imputation groups. "
            "Impute it in an earlier step, or give it a large weight instead."
        )
    if per_member and (len(base) > 1 or not base[0].member):
        raise CanceisError(
            "per := 'member' imputes the variables of one table of members. Impute the others with per := 'unit'."
        )
    if per_member and given.reorder:
        raise CanceisError(
            "reorder pairs the members of whole units, so it has no meaning with per := 'member'. Leave one out."
        )
    if given.blame:
        optional("lightgbm", "guide", "blame")
    with located("guide"):
        guiding = read_guide(dictionary, given.guide, imputed)
    sampling = sampling_weight(dictionary, given.sampling_weight, imputed)
    needed = [*matched, *guiding.variables, *filter(None, [sampling])]
    scope = Scope(dictionary, base, own + respected, imputed, needed, groups, named("order_by"), per_member)
    if per_member and (pointers := [variable.label for variable in imputed if variable.pointer]):
        raise CanceisError(f"{listed(pointers)} names another member of the unit. Impute it with per := 'unit'.")
    names = {edit.name for edit in own}
    edited = [v for rule in scope.rules if rule.edit in names for v in rule.variables if v not in (POSITION, SIZE)]
    weight = dict.fromkeys([*imputed, *matched, *edited], 1.0)
    if given.prorate and not any(variable in imputed for own in sums_of(scope.rules) for variable in own.variables):
        raise CanceisError("prorate needs a variable of impute in a sum. Add an edit such as 'a + b <> total'.")
    for text, value in given.weights.items() if isinstance(given.weights, dict) else ():
        (variable,) = named("weights", [text])
        if variable not in weight:
            raise CanceisError(f"weights names {variable.label}, which is not in the distance. Add it to match.")
        weight[variable] = value
    spacings = {v: spacing_of(dictionary, v) for v in weight if not v.qualitative and v.description.distance is None}
    return Plan(scope, len(fixed), respected, weight, spacings, guiding, given, sampling)


def _edits(
    dictionary: Dictionary, edits: list[str] | None, respect: list[str] | None, imputed: list[Variable]
) -> tuple[list[Edit], list[Edit]]:
    """The step's own edits, and those that it respects, made soft."""
    with located("respect"):
        later = edits_named(dictionary, respect or [])
    names = {edit.name for edit in later}
    own = edits_for(dictionary, edits, imputed)
    if edits is not None and (both := [edit.name for edit in own if edit.name in names]):
        raise CanceisError(f"{listed(both)} is in both edits and respect. Keep it in one.")
    softened = [replace(edit, soft=True, rules=tuple(replace(r, soft=True) for r in edit.rules)) for edit in later]
    return [edit for edit in own if edit.name not in names], softened
