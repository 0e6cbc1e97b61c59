"""Measures of agreement between imputed and true values (Sands, "Simplified census edit and imputation", 4.4)."""

import math
from statistics import NormalDist

import numpy as np

_Z = NormalDist().inv_cdf(0.975)


def categorical(truth: np.ndarray, imputed: np.ndarray, counts: np.ndarray) -> dict[str, float | None]:
    """From the cells of the two-way table, its categories numbered from 0."""
    share, same = counts / counts.sum(), truth == imputed
    rows, columns = margins(truth, imputed, share)
    agreement, chance = share[same].sum(), rows @ columns
    measures = {"agreement": agreement, "distribution_distance": np.abs(rows - columns).sum() / 2}
    if chance >= 1 - 1e-12:
        return measures
    kappa = (agreement - chance) / (1 - chance)
    # The large-sample variance of Fleiss, Cohen and Everitt, which does not assume that kappa is 0.
    influence = same - (columns[truth] + rows[imputed]) * (1 - kappa)
    variance = (share @ influence**2 - (kappa - chance * (1 - kappa)) ** 2) / (counts.sum() * (1 - chance) ** 2)
    margin = _Z * math.sqrt(max(variance, 0))
    return measures | {"kappa": kappa, "kappa_low": max(-1, kappa - margin), "kappa_high": min(1, kappa + margin)}


def margins(truth: np.ndarray, imputed: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    categories = max(truth.max(), imputed.max()) + 1
    return np.bincount(truth, share, categories), np.bincount(imputed, share, categories)


def weighted_kappa(truth: np.ndarray, imputed: np.ndarray, counts: np.ndarray) -> float | None:
    """With quadratic weights: 1 less the mean squared difference, over what chance would give."""
    share = counts / counts.sum()
    by_chance = _variance(truth, share) + _variance(imputed, share) + (share @ (truth - imputed)) ** 2
    return 1 - share @ (truth - imputed) ** 2 / by_chance if by_chance > 0 else None


def quantitative(truth: np.ndarray, imputed: np.ndarray, counts: np.ndarray) -> dict[str, float | None]:
    share = counts / counts.sum()
    places = np.unique(np.concatenate([truth, imputed]), return_inverse=True)[1].reshape(2, -1)
    rows, columns = margins(places[0], places[1], share)
    # Huge values are scaled down, so that their squares fit. A power of two changes no digit.
    unit = 2.0 ** max(0, math.frexp(np.abs([truth, imputed]).max())[1] - 400)
    truth, imputed = truth / unit, imputed / unit
    spread = _variance(truth, share)
    return {
        "mae": float(share @ np.abs(imputed - truth)) * unit,
        "bias": float(share @ (imputed - truth)) * unit,
        "weighted_kappa": weighted_kappa(truth, imputed, counts),
        # Kolmogorov's distance, which unlike the categorical one does not count a near miss as a miss.
        "distribution_distance": np.abs(np.cumsum(rows - columns)).max(),
        "sd_ratio": math.sqrt(_variance(imputed, share) / spread) if spread > 0 else None,
    }


def of_two_draws(
    truth: np.ndarray, one: np.ndarray, other: np.ndarray, weights: np.ndarray, amounts: bool
) -> dict[str, float | None]:
    """With the CRPS in the form that is fair to few draws (Ferro, "Fair scores for ensemble forecasts")."""
    truths, imputed, twice = np.tile(truth, 2), np.concatenate([one, other]), np.tile(weights, 2)
    places = np.unique(np.concatenate([truths, imputed]), return_inverse=True)[1].reshape(2, -1)
    measures = categorical(places[0], places[1], twice)
    if amounts:
        measures |= quantitative(truths, imputed, twice)
    error = measures["mae"] if amounts else np.average(truths != imputed, weights=twice)
    spread = weights / weights.sum() @ (np.abs(one / 2 - other / 2) if amounts else (one != other) / 2)
    return measures | {"crps": max(error - spread, 0)}


def finite(measure: float | None) -> float | None:
    return float(measure) if measure is not None and np.isfinite(measure) else None


def _variance(values: np.ndarray, share: np.ndarray) -> float:
    return float(share @ (values - share @ values) ** 2) if np.ptp(values) else 0.0
