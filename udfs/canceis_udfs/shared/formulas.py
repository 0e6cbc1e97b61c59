"""Runs a formula: a proposition that is no sum of cells.

The kernel reads the cells, follows pointers and adds over members, but computes no SQL. What a function gives for some
values it looks up in `answers`. If that has no answer yet, it leaves the question there and guesses; DuckDB then
answers, and the work is done again. So a formula means in a kernel exactly what it means in SQL.
"""

import numpy as np

from canceis_udfs import EMPTY
from canceis_udfs.shared.draws import mixed
from canceis_udfs.shared.jit import inline, routine

# An instruction is one of these, and two numbers. Values wait on a stack.
AT, TURN, SIZE, READ, READ_IMPUTED, FOLLOW, CALL, OPEN, NEXT, REDUCE, END = range(11)
SUM, MIN, MAX, DISTINCT = range(4)
UNKNOWN, GUESSED = 2, 3
# Beside EMPTY and NaN, which is missing: what lies beyond a pointer that holds a code, and beyond one that is missing.
_NOBODY, _LOST = np.inf, np.finfo(np.float64).max
# A row of `answers` has a function's number from 1, its answer and its arguments. Row 0 has these counts instead.
FUNCTION, ANSWER, ARGUMENTS = 0, 1, 2
USED, GUESSES, GUESS_COST = 0, 1, 2
UNANSWERED = np.inf


@routine
def run(
    code: np.ndarray, bound: np.ndarray, answers: np.ndarray, values: np.ndarray, stack: np.ndarray, read: np.ndarray
) -> int:
    """0, 1, UNKNOWN or GUESSED. `bound` has where the program starts, the unit's size, and the rule's positions.

    The cells on which the result depends are marked in `read`, a bit for each, which starts again past its end.
    """
    read[:] = 0
    at, size, top, turn, guesses = bound[0], bound[1], -1, 0, answers[0, GUESSES]
    while code[at, 0] != END:
        step, a, b = code[at, 0], code[at, 1], code[at, 2]
        if step <= SIZE:
            top += 1
            stack[top] = size if step == SIZE else turn if step == TURN else 1 if a < 0 else bound[2 + a]
        elif step <= READ_IMPUTED:
            if stack[top] < _LOST:
                cell = a + (int(stack[top]) - 1) * b
                stack[top] = values[cell]
                read[(cell >> 6) & (len(read) - 1)] |= 1 << (cell & 63)
                if step == READ_IMPUTED and np.isnan(values[cell]):
                    return UNKNOWN
        elif step == FOLLOW:
            stack[top] = _position(values, a, b, size, stack[top])
        elif step == CALL:
            top -= b - 1
            stack[top] = _call(answers, a, stack[top : top + b])
        elif step == OPEN:
            turn, at = 1, at if size else at + a
        elif step == NEXT:
            top -= 1
            # A row that the filter leaves out is EMPTY, and one of which that is in doubt is missing.
            stack[top] = stack[top + 1] if stack[top] > 0 else stack[top] if np.isnan(stack[top]) else EMPTY
            turn, at = turn + 1, at - a if turn < size else at
        else:
            top -= size - 1
            stack[top] = _reduce(a, stack[top : top + size])
        at += 1
    if answers[0, GUESSES] > guesses:
        return GUESSED
    if stack[0] == EMPTY and code[at, 1]:
        return 0
    return int(stack[0] > 0) if np.isfinite(stack[0]) else UNKNOWN


@inline
def _position(values: np.ndarray, column: int, width: int, size: int, key: float) -> float:
    if np.isnan(key) or key == _LOST:
        return _LOST
    for member in range(size):
        if values[column + member * width] == key:
            return member + 1.0
    return _NOBODY


@inline
def _call(answers: np.ndarray, function: int, arguments: np.ndarray) -> float:
    """A NULL result is missing if an argument is, and else EMPTY. Function -1 gives its argument."""
    doubt = beyond = False
    for index in range(len(arguments)):
        doubt |= np.isnan(arguments[index]) | (arguments[index] == _LOST)
        beyond |= arguments[index] >= _LOST
        if np.isnan(arguments[index]):
            arguments[index] = EMPTY
    result = EMPTY if beyond else arguments[0] if function < 0 else _look_up(answers, function + 1, arguments)
    return np.nan if result == UNANSWERED or (result == EMPTY and doubt) else result


@inline
def _look_up(answers: np.ndarray, function: int, arguments: np.ndarray) -> float:
    key = np.uint64(function)
    for argument in arguments:
        key = mixed(key ^ np.float64(argument).view(np.uint64), 0)
    mask = len(answers) - 2
    row = np.int64(key >> np.uint64(1)) & mask
    while answers[row + 1, FUNCTION]:
        same = answers[row + 1, FUNCTION] == function
        for index in range(len(arguments)):
            same &= answers[row + 1, ARGUMENTS + index] == arguments[index]
        if same:
            answers[0, GUESSES] += answers[row + 1, ANSWER] == UNANSWERED
            return answers[row + 1, ANSWER]
        row = (row + 1) & mask
    answers[0, GUESSES] += 1
    if 2 * answers[0, USED] <= mask:
        answers[0, USED] += 1
        answers[row + 1, FUNCTION], answers[row + 1, ANSWER] = function, UNANSWERED
        for index in range(len(arguments)):
            answers[row + 1, ARGUMENTS + index] = arguments[index]
    return UNANSWERED


@inline
def _reduce(function: int, values: np.ndarray) -> float:
    result = 0.0 if function in (SUM, DISTINCT) else EMPTY
    for index in range(len(values)):
        value = values[index]
        if np.isnan(value):
            return np.nan
        if value == EMPTY:
            continue
        if function == SUM:
            result += value
        elif function == DISTINCT:
            first = True
            for earlier in range(index):
                first &= values[earlier] != value
            result += first
        elif result == EMPTY or (value < result) == (function == MIN):
            result = value
    return result
