"""The user's own covariance of the log-odds."""

import numpy as np
from scipy import linalg

from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import name, sql
from canceis_db.formats.sources import query_of

_MOST_CELLS = 5_000


def log_odds_numbers(allowed: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """[row, column]: from 1, for each allowed cell but the last of a row that has data; else 0."""
    has_odds = allowed & seen[:, None] & (np.cumsum(allowed[:, ::-1], axis=1)[:, ::-1] > 1)
    return np.cumsum(has_odds).reshape(allowed.shape) * has_odds


def read_precision(db: Database, source: str, allowed: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """[cell, cell]: the inverse of S, as it acts on log counts."""
    if allowed.size > _MOST_CELLS:
        raise CanceisError(
            f"it can be used with at most {_MOST_CELLS:,} cells. Give weight, strata and cluster instead."
        )
    query, count = sql("({query}\n)", query=query_of(db, source, [])), int(numbers.max())
    columns = [sql("CAST({column} AS DOUBLE)", column=name(column)) for column in db.columns(query)]
    wanted = f"Give three columns: two log_odds of audit.loglinear_cells, from 1 to {count}, and their covariance."
    if len(columns) != 3:
        raise CanceisError(f"it has {len(columns)} columns. {wanted}")
    i, j, values = (column.to_numpy() for column in db.arrow(sql("SELECT {c} FROM {q}", c=columns, q=query)).columns)
    if not np.isin([i, j], np.arange(1, count + 1)).all() or not np.isfinite(values).all():
        raise CanceisError(f"it has a NULL, or a number out of range. {wanted}")
    matrix, at = np.zeros((count, count)), (i.astype(int) - 1, j.astype(int) - 1)
    matrix[at[::-1]] = values
    matrix[at] = values
    if not np.allclose(matrix, matrix.T) or not np.allclose(matrix[at], values):
        raise CanceisError("it gives a pair two different values. Make it symmetric, or give one triangle.")
    roots = linalg.eigvalsh(matrix) if count else np.ones(1)
    if roots[0] <= 1e-12 * abs(roots[-1]):
        raise CanceisError(
            f"it is singular or not positive definite over the {count} log-odds, so it cannot weight the fit. "
            "Give weight, strata and cluster instead, which need no inverse."
        )
    row, column = np.nonzero(numbers)
    contrasts = np.zeros((count, *allowed.shape))
    contrasts[np.arange(count), row, column] = 1
    contrasts[np.arange(count), row, allowed.shape[1] - 1 - allowed[row, ::-1].argmax(axis=1)] = -1
    contrasts = contrasts.reshape(count, allowed.size)
    return contrasts.T @ np.linalg.solve(matrix, contrasts)
