"""The values that each column can hold."""

from typing import NamedTuple

import numpy as np

from canceis_udfs.shared.jit import inline, routine

# Stands, among a variable's codes, for all the values that it may have beyond those listed.
ANY_OTHER = -1e300


class Domains(NamedTuple):
    """By column. A column without codes is a quantity."""

    imputable: np.ndarray
    code_start: np.ndarray
    codes: np.ndarray
    missing_start: np.ndarray
    missing: np.ndarray
    low: np.ndarray
    high: np.ndarray
    decimals: np.ndarray  # that its type keeps; -1 if it floats
    digits: np.ndarray  # the largest whole number that its digits hold exactly
    skippable: np.ndarray
    target: np.ndarray  # of a pointer, the column of the member keys; else -1
    amount: np.ndarray  # a missing cell of it can be an unknown of the linear edits


@inline
def is_valid(domains: Domains, column: int, amount: float) -> bool:
    for index in range(domains.missing_start[column], domains.missing_start[column + 1]):
        if amount == domains.missing[index]:
            return False
    return domains.low[column] <= amount <= domains.high[column]


@routine
def rounded(value: float, error: float, decimals: int, digits: float) -> float:
    """The shortest decimal that differs from the value only by rounding error; NaN if the type cannot hold one."""
    for places in range(decimals + 1 if decimals >= 0 else 16):
        whole = np.rint(value * 10.0**places)
        if abs(whole) <= digits and abs(whole / 10.0**places - value) <= error:
            return whole / 10.0**places
    return value if decimals < 0 and digits >= 2.0**53 else np.nan
