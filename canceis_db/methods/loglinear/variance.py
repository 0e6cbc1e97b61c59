"""Standard errors of the fitted probabilities, and the Wald goodness of fit.

A class is a cell of complete records, or a margin. Everything is linearised in the classes' counts, so the standard
errors are those of the observed data and not of the completed table.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse, stats

from canceis_db.engine.database import Row
from canceis_db.methods.loglinear.design import centred, gram
from canceis_db.methods.loglinear.fitting import RIDGE, Counts, Fit, Precision, flat, solve
from canceis_db.methods.loglinear.parts import Parts


@dataclass(frozen=True)
class Sampling:
    """The covariance of the classes' counts: clusters' squares less their strata's. It may be singular."""

    clusters: sparse.csr_array
    strata: sparse.csr_array

    def of(self, influence: np.ndarray) -> np.ndarray:
        """The covariance of the totals of some quantities, given as [class, quantity]."""
        strata = self.strata @ influence
        if self.clusters.shape[0] > self.clusters.shape[1]:
            return influence.T @ ((self.clusters.T @ self.clusters) @ influence) - strata.T @ strata
        clusters = self.clusters @ influence
        return clusters.T @ clusters - strata.T @ strata

    def trace(self, influence: sparse.csr_array) -> float:
        return float((self.clusters @ influence).power(2).sum() - (self.strata @ influence).power(2).sum())


def standard_errors(
    design: np.ndarray,
    counts: Counts,
    fit: Fit,
    sampling: Sampling | None,
    given: np.ndarray | None,
    free_shares: bool,
    parts: Parts,
) -> np.ndarray | None:
    """Those of `parts.and_means` of the probabilities.

    Infinite where the data leave a probability open; None if the shares are free and the minimum is not unique.
    """
    precision = Precision(fit.weights, given)
    weighted = flat(precision.times(design))
    whole = information = weighted.T @ flat(design)
    if free_shares:
        moves = _share_directions(counts, fit)
        pulled = flat(precision.times(moves))
        weighted = weighted - pulled @ (linalg.pinvh(pulled.T @ flat(moves), rtol=1e-10) @ (pulled.T @ flat(design)))
        information = weighted.T @ flat(design)
        if len(whole) and linalg.eigvalsh(information, whole)[0] < 1e-7:
            return None
    elif given is None:
        # Less what the shared-out records did not tell.
        contrasts = centred(design, fit.weights)
        means = fit.shares @ flat(contrasts)
        shared = (counts.partial @ fit.shares).reshape(fit.weights.shape)
        information = whole - gram(contrasts, shared) + (means.T * counts.partial) @ means
    slopes = flat(parts.and_means(centred(design, fit.probability) * fit.probability[..., None]))

    def of_cells(covariance: np.ndarray) -> np.ndarray:
        return ((slopes @ covariance) * slopes).sum(axis=1)

    covariance = solve(information, np.eye(len(information)))
    variance = of_cells(covariance)
    # No probability can vary by more than a quarter. One whose variance follows the ridge has nothing else to hold it.
    loose = np.abs(variance) > 0.25
    if loose.any():
        loose &= np.abs(of_cells(solve(information, np.eye(len(information)), 1e4 * RIDGE))) < np.abs(variance) / 2
    if sampling is not None and given is None:
        loading = weighted / np.maximum(fit.weights.reshape(-1, 1), 1e-300)
        variance = of_cells(covariance @ sampling.of(_classes(fit) @ loading) @ covariance)
    return np.where(loose, np.inf, np.sqrt(np.maximum(variance, 0))).reshape(-1, fit.probability.shape[1])


def _classes(fit: Fit) -> sparse.csr_array:
    """[class, cell]: where one record of each class goes."""
    return sparse.vstack([sparse.eye_array(fit.weights.size), fit.shares], format="csr")


def _share_directions(counts: Counts, fit: Fit) -> np.ndarray:
    """[row, column, direction]: how the log counts move as a margin's share passes from a cell to the next."""
    shares = fit.shares.tocoo()
    inside = shares.data > 1e-6
    margin, cell = shares.row[inside], shares.col[inside]
    pairs = np.flatnonzero(np.diff(margin) == 0)
    table = counts.completed(counts.corrected, fit.shares).ravel()
    moves = np.zeros((len(table), len(pairs)))
    for sign, cells in ((1, cell[pairs]), (-1, cell[pairs + 1])):
        moves[cells, np.arange(len(pairs))] = sign / table[cells]
    return (moves / np.abs(moves).max(axis=0, initial=0)).reshape(*fit.weights.shape, len(pairs))


def goodness_of_fit(
    design: np.ndarray, counts: Counts, fit: Fit, sampling: Sampling | None, given: np.ndarray | None
) -> Row:
    """The least weighted sum of squares of the log-odds.

    For a survey, or a completed table, it is divided by the mean design effect of the residuals (Rao and Scott's first
    correction), because an estimated S is too unsteady to invert.
    """
    table = counts.completed(counts.corrected, fit.shares)
    df = int(np.maximum((table > 0).sum(axis=1) - 1, 0).sum()) - design.shape[2]
    wald, effect = Precision(table, given).regress(design, table)[2], 1.0
    if df > 0 and given is None and (sampling or len(counts.partial)):
        classes = np.concatenate([counts.corrected.ravel(), counts.partial])
        multinomial = Sampling(sparse.diags_array(np.sqrt(classes)).tocsr(), sparse.csr_array((1, len(classes))))
        sampling = sampling or multinomial
        rows = sparse.kron(sparse.eye_array(len(table)), np.ones((table.shape[1], 1)), format="csr")
        shares = (table / np.maximum(table.sum(axis=1, keepdims=True), 1e-300)).ravel()
        deviations = (sparse.eye_array(table.size) - rows @ rows.T.multiply(shares)).multiply(
            np.where(table > 0, table, np.inf).ravel() ** -0.5
        )
        contrasts = centred(design, table)
        explained = solve(gram(contrasts, table), sampling.of(_classes(fit) @ flat(contrasts)))
        effect = (sampling.trace(_classes(fit) @ deviations) - np.trace(explained)) / df
    if df <= 0 or effect < 1e-9:
        return {"wald": wald, "df": max(df, 0), "p_value": None, "design_effect": None}
    wald /= effect
    return {"wald": wald, "df": df, "p_value": float(stats.chi2.sf(wald, df)), "design_effect": float(effect)}
