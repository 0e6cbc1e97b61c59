"""How a true amount comes to be written as another, and how likely each way is."""

import numpy as np

from canceis_udfs.shared.jit import inline, routine

OTHER, SIGN, SWAPPED, ADDED, DROPPED, MISTYPED, UNIT, ROUNDING = range(8)
KINDS = ("other", "sign", "digits swapped", "digit added", "digit dropped", "digit mistyped", "unit", "rounding")
# Of all wrong amounts, the share with none of these causes.
UNEXPLAINED = 0.2


@inline
def digits_in(number: int) -> int:
    count = 1
    while number >= 10:
        number, count = number // 10, count + 1
    return count


@inline
def without_digit(number: int, place: int) -> int:
    """Places count from the right."""
    return number // 10 ** (place + 1) * 10**place + number % 10**place


@inline
def swapped(number: int, place: int) -> int:
    """With the digits at this place and the next changed round."""
    low, high = number // 10**place % 10, number // 10 ** (place + 1) % 10
    return number + (low - high) * 9 * 10**place


@routine
def slip(written: int, true: int, factors: np.ndarray) -> tuple[int, float]:
    """The likeliest kind of slip between two whole numbers, and the chance of this very one. OTHER and 0 if none."""
    if written == -true and true:
        return SIGN, 0.05
    if written * np.sign(true) <= 0:
        return OTHER, 0.0
    written, true = abs(written), abs(true)
    for factor in factors:
        if written == true * factor or true == written * factor:
            return UNIT, 0.03
    if written == 10 * true or true == 10 * written:
        return ADDED if written > true else DROPPED, 0.15
    if written == 100 * true or true == 100 * written:
        return ADDED if written > true else DROPPED, 0.01
    length, own = digits_in(true), digits_in(written)
    for place in range(max(length, own)):
        if own == length + 1 and without_digit(written, place) == true:
            doubled = written // 10**place % 10 == written // 10 ** (place + 1) % 10
            return ADDED, (0.04 if doubled else 0.005) / own
        if own + 1 == length and without_digit(true, place) == written:
            return DROPPED, 0.08 / length
        if place + 1 < length and swapped(true, place) == written:
            return SWAPPED, 0.2 / (length - 1)
        if own == length and without_digit(true, place) == without_digit(written, place):
            return MISTYPED, 0.01 / length
    return OTHER, 0.0


@inline
def variants(written: int, factors: np.ndarray) -> int:
    return 2 * (digits_in(abs(written)) + 1 + len(factors))


@routine
def variant(written: int, number: int, factors: np.ndarray) -> int:
    """One of the amounts that a common slip would have turned into the written one; or that itself."""
    size, sign, length = abs(written), 1 if written > 0 else -1, digits_in(abs(written))
    if number < length:
        # Of a run of equal digits, one stands for all.
        repeats = number and size // 10**number % 10 == size // 10 ** (number - 1) % 10
        return written if repeats or length == 1 else sign * without_digit(size, number)
    if number < 2 * length:
        return sign * swapped(size, number - length) if number + 1 < 2 * length else written
    if number < 2 * length + 2:
        return -written if number == 2 * length else 10 * written
    factor = factors[number // 2 - length - 1]
    if number % 2 == 0:
        return int(written * factor) if size * factor < 1e15 else written
    return int(written / factor) if size % factor == 0 else written
