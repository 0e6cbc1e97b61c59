"""The chance of a yes from some traits, by a logistic model in which each trait's classes add their effects."""

import numpy as np

_MOST_TRAITS, _SWEEPS = 12, 8
_MOST_VALUES, _BANDS = 120, 8
# On the scale of one row's information, so that a class with few rows stays near the rest.
_PENALTY = 0.5


def classes(values: np.ndarray, coded: bool) -> list[np.ndarray]:
    """Each row's class, from 0, with NaN as one more. A quantity gives a coarse trait and a fine one."""
    distinct, fine = np.unique(values, return_inverse=True)
    if coded or len(distinct) <= _BANDS:
        return [fine]

    def banded(bands: int) -> np.ndarray:
        bounds = np.sort(values[~np.isnan(values)])
        place = np.searchsorted(bounds[np.arange(1, bands) * len(bounds) // bands], values)
        return np.where(np.isnan(values), bands, place)

    return [banded(_BANDS), fine if len(distinct) <= _MOST_VALUES else banded(4 * _BANDS)]


def chances(traits: list[np.ndarray], yes: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For the `wanted` rows, as the `known` ones show."""
    answer = yes[known].astype(float)
    if not 0 < answer.sum() < len(answer):
        return np.full(wanted.sum(), float(answer.any()))
    usual = np.log(answer.mean() / (1 - answer.mean()))
    gains = [_gain(trait[known], answer) for trait in traits]
    chosen = [traits[number] for number in np.argsort(gains, kind="stable")[::-1][:_MOST_TRAITS] if gains[number] > 0]
    fitted, found = np.full(len(answer), usual), np.full(wanted.sum(), usual)
    parts = [(trait[known], trait[wanted], np.zeros(trait.max() + 1)) for trait in chosen]
    for own, theirs, effect in parts * _SWEEPS:
        chance = _logistic(fitted)
        slope = np.bincount(own, answer - chance, len(effect)) - _PENALTY * effect
        step = np.clip(slope / (np.bincount(own, chance * (1 - chance), len(effect)) + _PENALTY), -2, 2)
        effect += step
        fitted += step[own]
        found += step[theirs]
    return _logistic(found)


def _gain(trait: np.ndarray, answer: np.ndarray) -> float:
    """What a trait explains alone, beyond what chance gives so many classes."""
    sizes, totals = np.bincount(trait), np.bincount(trait, answer - answer.mean())
    return float((totals**2 / np.maximum(sizes, 1)).sum() / answer.var() - 2 * (np.count_nonzero(sizes) - 1))


def _logistic(logit: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-logit))
