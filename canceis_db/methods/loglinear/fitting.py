"""Fits the model to a table with partly classified margins: by weighted least squares, or by maximum likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, sparse, special

from canceis_db.methods.loglinear.design import centred, gram

TOLERANCE = 1e-10
MAX_ITERATIONS = 2000
RIDGE = 1e-13
# What least squares takes an allowed cell with no record to hold, since the log of 0 is no number.
EMPTY_CELL = 0.5


@dataclass(frozen=True)
class Counts:
    """Weighted to a mean of 1. Only rows with a complete record, or whose odds those settle, hold any."""

    allowed: np.ndarray  # [row, column]
    complete: np.ndarray
    # A margin is the partly classified records that could be in the same cells.
    partial: np.ndarray
    margins: sparse.csr_array  # [margin, cell]

    @cached_property
    def empty(self) -> np.ndarray:
        return self.allowed & (self.complete == 0) & (self.complete.sum(axis=1, keepdims=True) > 0)

    @cached_property
    def corrected(self) -> np.ndarray:
        return self.complete + EMPTY_CELL * self.empty

    def shares(self, probability: np.ndarray) -> sparse.csr_array:
        """[margin, cell]: how each margin is shared out."""
        weighted = self.margins.multiply(np.maximum(probability.ravel(), 1e-200)).tocsr()
        return weighted.multiply(1 / weighted.sum(axis=1)[:, None]).tocsr()

    def completed(self, base: np.ndarray, shares: sparse.csr_array) -> np.ndarray:
        return base + (self.partial @ shares).reshape(base.shape)


@dataclass(frozen=True)
class Fit:
    probability: np.ndarray
    shares: sparse.csr_array
    # The table whose multinomial covariance weights the fit: the completed one, or for maximum likelihood the fitted.
    weights: np.ndarray
    iterations: int
    converged: bool


class Precision:
    """The inverse of the covariance S of the log-odds, as it acts on the logs of a table's counts."""

    def __init__(self, table: np.ndarray, given: np.ndarray | None) -> None:
        self._table, self._given = table, given

    def times(self, matrix: np.ndarray) -> np.ndarray:
        if self._given is None:
            return centred(matrix, self._table) * self._table[..., None]
        return (self._given @ flat(matrix)).reshape(matrix.shape)

    def regress(self, design: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The coefficients for a table's log-odds, the weighted residuals, and their sum of squares."""
        logs, weighted = np.log(np.where(table > 0, table, 1)), flat(self.times(design))
        beta = solve(weighted.T @ flat(design), weighted.T @ logs.ravel())
        residual = logs - design @ beta
        pull = self.times(residual[..., None])[..., 0]
        return beta, pull, max(0.0, float((pull * residual).sum()))


def flat(matrix: np.ndarray) -> np.ndarray:
    return matrix.reshape(matrix.shape[0] * matrix.shape[1], matrix.shape[2])


def solve(information: np.ndarray, right: np.ndarray, ridge: float = RIDGE) -> np.ndarray:
    """The ridge matters only for a parameter that is running off to make a probability 0."""
    if not len(information):
        return right
    added = ridge * max(information.diagonal().max(), 1.0) * np.eye(len(information))
    return linalg.lu_solve(linalg.lu_factor(information + added), right)


def probabilities(design: np.ndarray, beta: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    return special.softmax(np.where(allowed, design @ beta, -1e300), axis=1) * allowed


def fit_em(design: np.ndarray, counts: Counts, least_squares: bool, precision: np.ndarray | None) -> Fit:
    """Share the margins out by the fitted probabilities, and fit again, until the probabilities stand still."""
    beta, iteration, converged = np.zeros(design.shape[2]), 0, False
    probability = probabilities(design, beta, counts.allowed)
    while not converged and iteration < MAX_ITERATIONS:
        iteration += 1
        shares = counts.shares(probability)
        table = counts.completed(counts.corrected if least_squares else counts.complete, shares)
        if least_squares:
            beta = Precision(table, precision).regress(design, table)[0]
        else:
            beta = _newton_step(design, counts.allowed, table, beta, probability)
        before, probability = probability, probabilities(design, beta, counts.allowed)
        change = np.abs(probability - before)[table.any(axis=1)].max(initial=0)
        converged = change <= TOLERANCE or (least_squares and not len(counts.partial))
    weights = table if least_squares else probability * table.sum(axis=1, keepdims=True)
    return Fit(probability, shares, weights, iteration, bool(converged))


def _newton_step(
    design: np.ndarray, allowed: np.ndarray, table: np.ndarray, beta: np.ndarray, probability: np.ndarray
) -> np.ndarray:
    def likelihood(probability: np.ndarray) -> float:
        return float(special.xlogy(table, np.maximum(probability, 1e-300)).sum())

    fitted, before = probability * table.sum(axis=1, keepdims=True), likelihood(probability)
    step = solve(gram(centred(design, probability), fitted), (table - fitted).ravel() @ flat(design))
    for _ in range(40):
        if likelihood(probabilities(design, beta + step, allowed)) >= before - 1e-12 * abs(before):
            return beta + step
        step /= 2
    return beta


def fit_gwls(design: np.ndarray, counts: Counts, start: Fit, given: np.ndarray | None) -> Fit:
    """The paper's estimator (12): the sum of squares is made least over the shares too, with S held at the start's."""
    precision, shares = Precision(start.weights, given), start.shares.copy()
    margin = np.repeat(np.arange(len(counts.partial)), np.diff(shares.indptr))

    def squares(amounts: np.ndarray) -> tuple[float, np.ndarray]:
        totals = np.bincount(margin, amounts)[margin]
        shares.data = amounts / totals
        table = counts.completed(counts.corrected, shares)
        _, pull, total = precision.regress(design, table)
        slope = (2 * pull / np.maximum(table, 1e-300)).ravel()[shares.indices] * counts.partial[margin]
        return total, (slope - np.bincount(margin, slope * shares.data)[margin]) / totals

    limits = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": MAX_ITERATIONS}
    found = optimize.minimize(squares, shares.data.copy(), jac=True, bounds=[(1e-9, None)] * shares.nnz, options=limits)
    squares(found.x)
    beta = precision.regress(design, counts.completed(counts.corrected, shares))[0]
    probability = probabilities(design, beta, counts.allowed)
    return Fit(probability, shares, start.weights, found.nit, found.nit < MAX_ITERATIONS)
