"""The arguments of canceis_nim."""

from dataclasses import dataclass
from typing import Annotated, Literal

from canceis_db.engine.procedure import Count, PositiveCount, Range, SqlText

Weight = Annotated[float, Range(0, 1e12)]


@dataclass(frozen=True)
class Arguments:
    """
    impute: the only variables that can change. Units with a row in their tables take part
    respect: edits of later steps, of which this one creates no new case if it can help it
    match: more variables for the distance, beside those of impute and of the edits
    weights: each variable's weight in the distance, as in {age: 2}; by default 1. With 'learn', each is set from
        how well it predicts the variables in impute
    group_by: columns that form the imputation groups, dropped from the right where donors are short. A member's column
        must be the same for all of a unit's members
    must_match: columns on which a donor always agrees with its recipient
    order_by: columns by which donors are near or far in the file; by default the matching variables, then the unit key
    donors: how many of the nearest candidates offer actions
    search: how many donors, the closest in the file, are candidates; 0 for all of the group. If neither this nor
        order_by is given it is 2,000, and the step looks further where those are poor
    min_donors: a group with fewer donors of the recipient's size is widened
    alpha: how much the size of a change counts, against the likeness of the result to its donor
    gamma: an action is kept if its D_fpa is at most this many times the least
    t: the larger, the more the draw favours the best actions, by the paper's formula. If not given it is 50, and
        actions are compared as if the recipient had one blank
    reorder: pair members so that the distance is least. Off by default, because a roster's order says something
    per: with 'member', each member is a record and has a donor of its own
    guide: provisional values to match donors against: true for a model, a list of further predictors for it, or
        {variable: column}
    guide_weight: the weight of a provisional value in the distance
    max_uses: the most recipients that one donor serves
    sampling_weight: a variable in proportion to which donors that are otherwise as good are drawn
    partial_donors: a unit that has blanks, but fails no edit, may donate the cells that it reported
    prorate: blank parts of a sum get a donor's proportions of what the reported totals leave, and a blank total is the
        sum of its parts. Where reported cells cannot all stand, the one that is most likely wrong is changed
    blame: learn from the units that pass how likely each reported cell is to be wrong, and change the likely ones
    """

    impute: list[str]
    edits: list[str] | None = None
    respect: list[str] | None = None
    match: list[str] | None = None
    weights: dict[str, Weight] | Literal["learn"] | None = None
    group_by: list[str] | None = None
    must_match: list[str] | None = None
    order_by: list[str] | None = None
    rows: SqlText | None = None
    donors: PositiveCount = 40
    search: Count | None = None
    min_donors: Count = 10
    alpha: Annotated[float, Range(0.5, 1, above=True)] = 0.9
    gamma: Annotated[float, Range(1)] = 1.1
    t: Annotated[float, Range(0, infinite=True)] | None = None
    reorder: bool = False
    per: Literal["unit", "member"] = "unit"
    guide: dict[str, str] | bool | list[str] | None = None
    detail: bool = False
    seed: int = 0
    guide_weight: Weight = 30
    max_uses: PositiveCount | None = None
    sampling_weight: str | None = None
    partial_donors: bool = False
    prorate: bool = False
    blame: bool = False

    @property
    def chooses_candidates(self) -> bool:
        """The caller left it to the step which donors to try."""
        return self.search is None and not self.order_by
