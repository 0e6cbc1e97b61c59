"""weights := 'learn'. A variable's weight is how much a difference in it adds to the error of a donor's values.

That is a regression, over pairs of donors, of the error on each variable's distance. Its slopes do not depend on how
rare a difference is, and variables that say the same share one slope.
"""

from dataclasses import replace

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.rules import variables_of
from canceis_db.engine.blas import one_thread
from canceis_db.methods.nim.pairs import TRIALS, Pairs, make_pairs
from canceis_db.methods.nim.plan import Plan
from canceis_db.methods.nim.sample import LUCK, choose_sound, fetch_sample
from canceis_db.store.steps import Step

_SAMPLE_ROWS = 60_000
_FEWEST_DONORS = 50
# Donors are chosen among near pairs, so those count most: this share of a trial's offers, with this share of its say.
_NEAR, _NEAR_SAY, _ROUNDS = 0.05, 0.9, 3
# A slope of fewer standard errors is taken for chance.
_SURE = 2.0
# Two records taken at random are this far apart, for each member. So the weights are of the order of 1, which
# guide_weight and the draw expect, however many variables share the work.
_USUAL_DISTANCE = 4.0
# Variables that together explain less of the error than this stay light.
_WEAK = 0.02
_HEAVIEST = 30.0
# A weight is also the price of changing a cell. Only an edit can change a reported one.
_LIGHTEST_EDITED, _LIGHTEST_IMPUTED = 1.0, 0.2


def with_learned_weights(step: Step, plan: Plan) -> Plan:
    weights = _learn(step, plan)
    if weights is None:
        step.warn(
            f"learning weights takes {_FEWEST_DONORS} donors of the recipients' sizes, so every weight is 1. "
            "Give weights by hand, or take in more records."
        )
        step.notes["weights"] = None
        return plan
    # A replay takes them as given, so that it has the same even on some of the areas.
    step.notes["weights"] = {v.qualified if v.is_key else v.label: weight for v, weight in weights.items()}
    step.notes["weights_learned"] = True
    return replace(plan, weights=weights)


def _learn(step: Step, plan: Plan) -> dict[Variable, float] | None:
    db, scope = step.db, plan.scope
    if (share := choose_sound(db, _SAMPLE_ROWS, plan.given.partial_donors)) < 1:
        for rows, cell, _ in map(scope.rows_with, plan.weights):
            db.run("nim_sample.add_rare", rows=rows, cell=cell, luck=LUCK, share=share)
    db.run("nim_sample.add_recipients", luck=LUCK, most=TRIALS)
    sample = fetch_sample(db, scope, plan.weights)
    with one_thread(), np.errstate(over="ignore"):
        pairs = make_pairs(db, plan, sample)
        if pairs is None or len(np.unique(pairs.giver)) < _FEWEST_DONORS:
            return None
        db.control.check()
        # The columns of the groups come last. They are in the fit so that no variable gets the credit for them.
        slopes, usual = _slopes(pairs)[: len(plan.weights)], pairs.usual[: len(plan.weights)]
    scaled = slopes * _USUAL_DISTANCE / max(np.nansum(slopes * usual), _WEAK)
    lightest = dict.fromkeys(scope.checked, _LIGHTEST_IMPUTED)
    lightest |= {variable: _LIGHTEST_EDITED for variable in variables_of(scope.edits) if variable in lightest}
    return {
        variable: float(f"{np.clip(round(weight, 2), lightest.get(variable, 0), _HEAVIEST):.2g}")
        for variable, weight in zip(plan.weights, np.nan_to_num(scaled, nan=1.0), strict=True)
    }


def _slopes(pairs: Pairs) -> np.ndarray:
    """NaN for a variable that the trials say nothing of, as it is always blank or always the same."""
    known = ~np.isnan(pairs.error)
    error, say = np.nan_to_num(pairs.error).astype(np.float32), known.astype(np.float32)
    judged = (np.ptp(pairs.distance, axis=1) > 0).any(0)
    distance, nearest = pairs.distance[:, :, judged], max(3, int(_NEAR * error.shape[1]))
    slopes, near = np.zeros(judged.sum()), np.zeros_like(say)
    for done in range(_ROUNDS if judged.any() else 0):
        if done:
            ranked = np.argsort(np.where(known, distance @ slopes.astype(np.float32), np.inf), axis=1, kind="stable")
            near[np.arange(len(near))[:, None], ranked[:, :nearest]] += 1
            say = known * (_NEAR_SAY * near / (done * nearest) + (1 - _NEAR_SAY) / error.shape[1])
        slopes = _regress(pairs, distance, error, say, _SURE if done == _ROUNDS - 1 else 0)
    found = np.full(len(judged), np.nan)
    found[judged] = slopes
    return found


def _regress(pairs: Pairs, distance: np.ndarray, error: np.ndarray, say: np.ndarray, sure: float) -> np.ndarray:
    """Least squares within trials. The least sure slope is set to 0, until all that are left are sure."""
    count, total, root = distance.shape[2], np.maximum(say.sum(1, keepdims=True), 1e-9), np.sqrt(say)
    x = ((distance - (say / total)[:, None] @ distance) * root[:, :, None]).reshape(-1, count)
    y = ((error - (say * error).sum(1, keepdims=True) / total) * root).ravel()
    gram, moments = (x.T @ x).astype(float), (x.T @ y).astype(float)
    # A slight ridge shares a slope evenly among exact copies.
    gram += np.diag(1e-3 * np.diag(gram) + 1e-9)
    scatter = np.eye(count)
    if sure:
        # Pairs that share a record are not independent.
        scores = x * (y - x @ np.linalg.solve(gram, moments).astype(np.float32))[:, None]
        takers, givers = np.repeat(pairs.taker, error.shape[1]), pairs.giver.ravel()
        rows = max(takers.max(), givers.max()) + 1
        by_record = np.array([np.bincount(takers, own, rows) + np.bincount(givers, own, rows) for own in scores.T])
        scatter = by_record @ by_record.T
    slopes, kept = np.zeros(count), np.arange(count)
    while len(kept):
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        fitted = inverse @ moments[kept]
        sureness = fitted / np.sqrt(np.maximum((inverse @ scatter[np.ix_(kept, kept)] * inverse).sum(1), 1e-30))
        if sureness.min() > sure:
            slopes[kept] = fitted
            break
        kept = np.delete(kept, sureness.argmin())
    return slopes
