"""diagnostics.balance: whether donors are like their recipients in what predicts the imputed values."""

from statistics import NormalDist

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.blas import one_thread
from canceis_db.engine.database import Row
from canceis_db.engine.sql import sql
from canceis_db.engine.values import value_text
from canceis_db.methods.nim.gaps import Donations, Effect, Model
from canceis_db.methods.nim.plan import Plan
from canceis_db.methods.nim.sample import LUCK, Sample, choose_sound, fetch_sample
from canceis_db.store.steps import Step

_SOUND_ROWS = 10_000
# Of each variable, and of all together unless that leaves each fewer than the least.
_MOST_CELLS, _ALL_CELLS, _LEAST_CELLS = 5_000, 12_000, 500
_FEWEST_TO_WARN = 20
# Past this the work would grow with the cube of the variables.
_MOST_MATCHED = 60
# Real: chance would give it in this share of steps.
_CHANCE = 0.01
# Large: it moves the mean of the imputed values, and that of all values, by these shares of the variable's spread.
_LARGE, _LARGE_OVERALL = 0.07, 0.005
# With this share of the recipients beyond all donors, no choice among those helps.
_MANY_BEYOND = 0.2


def audit_balance(step: Step, plan: Plan, cells: dict[Variable, int]) -> None:
    """`cells` is how many each imputed variable has."""
    db, scope = step.db, plan.scope
    variables = list(dict.fromkeys([*plan.weights, *plan.guide.predictors]))
    if len(variables) + len(scope.groups) < 2:
        return
    choose_sound(db, _SOUND_ROWS, blanks=True)
    most = max(_LEAST_CELLS, min(_MOST_CELLS, _ALL_CELLS // len(scope.checked)))
    db.run("nim_sample.choose_donated", luck=LUCK, most=most)
    found = db.arrow(sql("FROM _donated ORDER BY id, position, variable"))
    changed = {column: found[column].to_numpy() for column in found.column_names}
    sample = fetch_sample(db, scope, variables)
    recipient = sample.rows(changed["id"], changed["position"])
    donor = sample.rows(changed["donor"], changed["donor_position"])
    own = {v: changed["variable"] == scope.variables.index(v) for v in scope.checked}
    matched = _most_apart(sample, recipient, donor)
    known = np.column_stack([~np.isnan(sample.values[variable]) for variable in matched])
    kept = known.copy()
    for variable, its in own.items():
        if variable in matched:
            stale = recipient[its] if scope.in_members(variable) else np.isin(sample.id, changed["id"][its])
            kept[stale, matched.index(variable)] = False

    rows: list[Row] = []
    with one_thread(), np.errstate(over="ignore", invalid="ignore"):
        model = Model(sample, matched)
        for variable, its in own.items():
            db.control.check()
            # A guide's links are not the donors' values, and nor are prorated amounts.
            if (variable.pointer and plan.guide.modelled) or variable in plan.summed:
                continue
            if (drawn := its & changed["drawn"]).any():
                donations = Donations(recipient[drawn], donor[drawn], kept[recipient[drawn]] & known[donor[drawn]])
                effect = model.effect(variable, scope.in_members(variable), donations)
                rate = changed["imputed"][drawn][0] / cells[variable]
                rows += _judge(step, plan, sample, matched, variable, donations, effect, rate)
    db.insert(sql("audit.balance"), rows)


def _most_apart(sample: Sample, recipient: np.ndarray, donor: np.ndarray) -> list[Variable]:
    """The variables to compare. Of very many, those in which donors differ most from their recipients."""

    def gap(variable: Variable) -> float:
        sides = sample.values[variable][np.array([recipient, donor])]
        sides = sides[:, np.isfinite(sides).all(axis=0)]
        if not sides.size:
            return 0
        # The largest difference between the two distributions, which suits codes and amounts alike.
        places = np.unique(sides, return_inverse=True)[1].reshape(sides.shape)
        counts = [np.bincount(side, minlength=places.max() + 1) for side in places]
        return np.abs(np.cumsum(counts[0] - counts[1])).max() / len(donor)

    if len(sample.values) <= _MOST_MATCHED:
        return list(sample.values)
    chosen = sorted(sample.values, key=gap, reverse=True)[:_MOST_MATCHED]
    return [variable for variable in sample.values if variable in chosen]


def _judge(
    step: Step,
    plan: Plan,
    sample: Sample,
    matched: list[Variable],
    variable: Variable,
    cells: Donations,
    effect: Effect | None,
    rate: float,
) -> list[Row]:
    """One variable's rows, and its warning."""
    biases: list[float | None] = [None] * len(matched)
    whole: Row = {"value": None, "cells": len(cells.donor), "net_bias": None, "se": None, "warned": False}
    if effect:
        sure = NormalDist().inv_cdf(1 - _CHANCE / (2 * len(plan.scope.checked) * len(effect.net)))
        large = effect.spread * max(_LARGE, _LARGE_OVERALL / rate)
        warned = (np.abs(effect.bias.sum(0)) > sure * effect.se) & (np.abs(effect.net) > large)
        # Of two codes, each is as far out as the other: rounding leaves the choice to the order.
        worst = int(np.argmax(np.round(np.abs(effect.net), 6) + warned))
        biases = [_rounded(bias) for bias in effect.bias[:, worst]]
        whole |= {
            "value": None if effect.codes is None else _code(sample, variable, effect.codes[worst]),
            "net_bias": _rounded(effect.net[worst]),
            "se": _rounded(effect.se[worst]),
            "warned": bool(warned[worst]) and len(cells.donor) >= _FEWEST_TO_WARN,
        }
        if whole["warned"]:
            cause = matched[np.argmax(effect.bias[:, worst] * np.sign(effect.net[worst]))]
            step.warn(
                f"{_harm(variable, whole['value'], whole['net_bias'])}, since donors differ from their recipients in "
                f"{cause.label} (diagnostics.balance). {_remedy(step, plan, sample, variable, cause, cells)}"
            )
    return [
        {"step": step.name, "variable": variable.label, "matched": other.label, "bias": bias}
        | _means(sample, other, cells.recipient[compared], cells.donor[compared])
        | whole
        for other, bias, compared in zip(matched, biases, cells.compared.T, strict=True)
        if other != variable
    ]


def _means(sample: Sample, variable: Variable, recipients: np.ndarray, donors: np.ndarray) -> Row:
    """Of a code, the shares of the one that differs most."""
    if not len(donors):
        return dict.fromkeys(["recipient_mean", "donor_mean", "matched_value"])
    sides, code = sample.values[variable][np.array([recipients, donors])], None
    if variable in sample.codes:
        counts = np.array([np.bincount(side.astype(int), minlength=len(sample.codes[variable])) for side in sides])
        worst = np.lexsort((counts[0], counts[0] - counts[1], np.abs(counts[0] - counts[1])))[-1]
        sides, code = sides == worst, _code(sample, variable, worst)
    recipient, donor = (sides / len(donors)).sum(1)
    return {"recipient_mean": _rounded(recipient, 12), "donor_mean": _rounded(donor, 12), "matched_value": code}


def _code(sample: Sample, variable: Variable, place: int) -> str:
    return value_text(sample.codes[variable][int(place)].as_py())


def _rounded(number: float, digits: int = 4) -> float:
    return float(f"{number:.{digits}g}")


def _harm(variable: Variable, code: str | None, bias: float) -> str:
    way = "too high" if bias > 0 else "too low"
    if code is not None:
        return f"the share of '{code}' in the imputed {variable.label} is about {100 * abs(bias):.2g} points {way}"
    amount = f"{_rounded(abs(bias), 2):,.12g}{' days' * variable.is_date}"
    return f"the imputed {variable.label} is about {amount} {way} on average"


def _remedy(step: Step, plan: Plan, sample: Sample, variable: Variable, cause: Variable, cells: Donations) -> str:
    given, values = plan.given, sample.values[cause]
    offered = values[np.concatenate([np.flatnonzero(sample.sound & ~np.isnan(sample.values[variable])), cells.donor])]
    wanted = values[cells.recipient]
    wanted, offered = wanted[~np.isnan(wanted)], offered[~np.isnan(offered)]
    beyond = ~np.isin(wanted, offered) if cause in sample.codes else (wanted < offered.min()) | (wanted > offered.max())
    if beyond.mean() > _MANY_BEYOND:
        return (
            f"Many recipients lie outside the donors' range of {cause.label}, which no weights mend. Find donors like "
            "them, or impute a ratio or a difference that carries over."
        )
    if cause in plan.scope.groups:
        return f"Groups that were short of donors gave up {cause.label}. Lower min_donors, or merge like groups."
    if cause not in plan.weights:
        return f"Add {cause.label} to match, and give weights := 'learn'."
    learned = step.notes.get("weights_learned")
    alone = all(map(plan.scope.in_members, plan.scope.checked)) and not plan.scope.edits and not given.reorder
    remedies = {
        "give weights := 'learn'": not learned and len(plan.weights) > 2,
        "give per := 'member'": plan.scope.in_members(cause) and alone,
        "raise max_uses": given.max_uses,
        "leave out search and order_by": not given.chooses_candidates,
        "use wider groups": plan.scope.groups,
        f"give {cause.label} a larger scale, or transform := 'rank'": cause in plan.spacings,
        "give guide := true": not given.guide,
        f"raise the weight of {cause.label} in weights": True,
    }
    first, *others = [remedy for remedy, helps in remedies.items() if helps][:3]
    return f"{'; or '.join([first[0].upper() + first[1:], *others])}."
