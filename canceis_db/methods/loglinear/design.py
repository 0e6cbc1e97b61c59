"""The design of a hierarchical log-linear model, as a regression of log-odds.

The table has a row for each combination of the given variables and a column for each of the imputed ones. Terms in
given variables alone are the same along a row, and cancel from its odds.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack, solve_triangular


def parameter_count(levels: Sequence[int], terms: Sequence[tuple[int, ...]]) -> int:
    return sum(math.prod(levels[place] - 1 for place in term) for term in terms)


def design(levels: Sequence[int], terms: Sequence[tuple[int, ...]], rows: int) -> np.ndarray:
    """[row, column, parameter], with each variable's last category as its reference."""
    category = np.indices(levels).reshape(len(levels), -1)
    matrix = np.zeros((category.shape[1], parameter_count(levels, terms)))
    first = 0
    for term in terms:
        free = np.array([levels[place] - 1 for place in term])
        cells = np.flatnonzero((category[list(term)] < free[:, None]).all(axis=0))
        if len(cells):
            matrix[cells, first + np.ravel_multi_index(tuple(category[list(term)][:, cells]), free.tolist())] = 1
        first += int(free.prod())
    return matrix.reshape(rows, category.shape[1] // rows, matrix.shape[1])


def centred(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Less its weighted mean along each row of the table."""
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return matrix - shares[:, None, :] @ matrix


def gram(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sums of products of the parameters' columns."""
    scaled = (matrix * np.sqrt(weights)[..., None]).reshape(weights.size, -1)
    return scaled.T @ scaled


def full_rank(matrix: np.ndarray, allowed: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The design cut to the parameters that the rows with data identify, and the rows whose odds those settle."""
    contrasts = centred(matrix, allowed) * allowed[..., None]
    products = gram(contrasts, allowed * seen[:, None])
    rank, order, factor = 0, np.arange(len(products)), products
    if products.any():
        factor, pivots, rank, _ = lapack.dpstrf(products, tol=1e-9 * products.max())
        order = pivots - 1
    # In the rows with data, each dropped column is this combination of the kept ones. It must be so in any other too.
    combination = solve_triangular(factor[:rank, :rank], factor[:rank, rank:]) if rank else np.zeros((0, len(order)))
    unseen = contrasts[~seen]
    gaps = np.abs(unseen[..., order[rank:]] - unseen[..., order[:rank]] @ combination).max(axis=(1, 2), initial=0)
    identified = seen.copy()
    identified[~seen] = gaps < 1e-6
    return matrix[..., np.sort(order[:rank])], identified & allowed.any(axis=1)
