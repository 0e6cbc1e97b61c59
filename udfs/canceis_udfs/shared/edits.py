"""The sorted decision logic table for one size of unit, and which of its rules a record fails as its cells change."""

from typing import NamedTuple

import numpy as np

from canceis_udfs import EMPTY, SINGLE_TOLERANCE, SINGLE_WHOLE
from canceis_udfs.shared.bisection import last_at_most
from canceis_udfs.shared.formulas import GUESS_COST, GUESSED, UNKNOWN, run
from canceis_udfs.shared.jit import inline, kernel, routine

# In place of a sign: the proposition is a formula, and its terms are the cells that it could read.
FORMULA = 2
# Places in State.counts
FAILING, NEW_SOFT, SPENT = 0, 1, 2
# The terms and rules that the search for one record may visit, at about a second. A step costs more in a larger unit.
MOST_SPENT = 200_000_000
# What running a formula counts as, beside its terms.
_FORMULA_COST = 16


class SortedDlt(NamedTuple):
    """Each `*_start` cuts the arrays after it into runs. A literal is 2 * proposition + the truth that a rule needs."""

    constant: np.ndarray
    sign: np.ndarray
    tolerance: np.ndarray
    term_start: np.ndarray  # by proposition; terms on one cell are neighbours
    term_cell: np.ndarray
    term_factor: np.ndarray
    term_test: np.ndarray  # -1: the term is the cell's value
    span_start: np.ndarray  # by test
    span_low: np.ndarray
    span_high: np.ndarray
    literal_start: np.ndarray  # by rule
    literals: np.ndarray
    proposition_start: np.ndarray  # by cell
    propositions: np.ndarray
    rule_start: np.ndarray  # by literal
    rules: np.ndarray
    hard: int  # the rules before this one are hard, the rest soft
    term_empty: np.ndarray  # what the term is if its cell is EMPTY
    code: np.ndarray  # these three are for formulas.py
    bound: np.ndarray  # by proposition
    answers: np.ndarray


class State(NamedTuple):
    """One record against the table. Changing a cell costs only the propositions that it enters."""

    values: np.ndarray
    truth: np.ndarray
    unmet: np.ndarray  # by rule: its literals that do not hold. At 0 the rule fires
    fired_before: np.ndarray
    failing: np.ndarray  # the hard rules that fire
    place: np.ndarray  # of each of those in `failing`
    counts: np.ndarray
    stack: np.ndarray
    read: np.ndarray  # by proposition: the cells that a formula read for its `truth`. The last row is spare


def new_state(dlt: SortedDlt, cells: int) -> State:
    rules = len(dlt.literal_start) - 1
    unmet, failing, place = np.zeros((3, rules), np.int32)
    # `counts` is padded to a cache line, which threads would otherwise fight over.
    counts = np.zeros(16, np.int64)
    truth, fired, stack = np.zeros(len(dlt.sign), np.int8), np.zeros(rules, bool), np.zeros(len(dlt.code) + cells + 2)
    read = np.zeros((1 + len(truth) * bool(len(dlt.code)), 1 if cells <= 64 else 4), np.int64)
    return State(np.zeros(cells), truth, unmet, fired, failing, place, counts, stack, read)


@inline
def depends(dlt: SortedDlt, state: State, proposition: int, cell: int) -> bool:
    """Whether one of its terms' cells matters as things stand. Through a pointer, only one member's does."""
    if dlt.sign[proposition] != FORMULA:
        return True
    return (state.read[proposition, (cell >> 6) & (state.read.shape[1] - 1)] >> (cell & 63)) & 1 != 0


@inline
def exhausted(state: State) -> bool:
    return state.counts[SPENT] > MOST_SPENT


@inline
def term_value(dlt: SortedDlt, term: int, value: float) -> float:
    test = dlt.term_test[term]
    if not value > EMPTY:
        return dlt.term_empty[term] if value == EMPTY else value
    if test < 0:
        return dlt.term_factor[term] * value
    low, high = last_at_most(dlt.span_low, dlt.span_start[test], dlt.span_start[test + 1], value, 8)
    inside = False
    for span in range(low, high):
        inside |= (dlt.span_low[span] <= value) & (value <= dlt.span_high[span])
    return dlt.term_factor[term] * inside


@inline
def evaluate(dlt: SortedDlt, state: State, proposition: int) -> int:
    """Its truth for `state.values`. The state is left as it was."""
    return _evaluate(dlt, state, proposition, len(state.read) - 1)


@inline
def _evaluate(dlt: SortedDlt, state: State, proposition: int, row: int) -> int:
    if dlt.sign[proposition] == FORMULA:
        truth = run(dlt.code, dlt.bound[proposition], dlt.answers, state.values, state.stack, state.read[row])
        state.counts[SPENT] += _FORMULA_COST
        if truth != GUESSED:
            return truth
        # Guessing that rules fail sends a search on, to ask all that it could need at once.
        state.counts[SPENT] += int(dlt.answers[0, GUESS_COST])
        starts = dlt.rule_start[2 * proposition :]
        return int(starts[2] - starts[1] >= starts[1] - starts[0])
    values, constant = state.values, dlt.constant[proposition]
    total, size = 0.0, abs(constant)
    for term in range(dlt.term_start[proposition], dlt.term_start[proposition + 1]):
        x = term_value(dlt, term, values[dlt.term_cell[term]])
        total += x
        size += abs(x)
    total += constant
    if total != total:
        return UNKNOWN
    if (total != 0) & (abs(total) <= dlt.tolerance[proposition] * size) and _has_fraction(dlt, values, proposition):
        total = 0.0
    return int(int(total > 0) - int(total < 0) == dlt.sign[proposition])


@inline
def _has_fraction(dlt: SortedDlt, values: np.ndarray, proposition: int) -> bool:
    fraction = dlt.constant[proposition] != np.floor(dlt.constant[proposition])
    for term in range(dlt.term_start[proposition], dlt.term_start[proposition + 1]):
        x = term_value(dlt, term, values[dlt.term_cell[term]])
        fraction |= (x != np.floor(x)) | ((dlt.tolerance[proposition] == SINGLE_TOLERANCE) & (abs(x) >= SINGLE_WHOLE))
    return fraction


@routine
def start(dlt: SortedDlt, state: State) -> None:
    """Take `state.values` as a new record."""
    for proposition in range(len(state.truth)):
        state.truth[proposition] = _evaluate(dlt, state, proposition, proposition)
    state.counts[FAILING] = state.counts[NEW_SOFT] = 0
    state.counts[SPENT] += len(dlt.literals)
    for rule in range(len(state.unmet)):
        unmet = 0
        for index in range(dlt.literal_start[rule], dlt.literal_start[rule + 1]):
            literal = dlt.literals[index]
            unmet += state.truth[literal >> 1] != (literal & 1)
        state.unmet[rule] = unmet
        state.fired_before[rule] = unmet == 0
        if unmet == 0:
            _fire(dlt, state, rule)


@inline
def set_cell(dlt: SortedDlt, state: State, cell: int, value: float) -> None:
    if state.values[cell] == value:
        return
    state.values[cell] = value
    for index in range(dlt.proposition_start[cell], dlt.proposition_start[cell + 1]):
        proposition = dlt.propositions[index]
        if not depends(dlt, state, proposition, cell):
            state.counts[SPENT] += 1
            continue
        was, now = state.truth[proposition], _evaluate(dlt, state, proposition, proposition)
        state.counts[SPENT] += dlt.term_start[proposition + 1] - dlt.term_start[proposition]
        if was == now:
            continue
        state.counts[SPENT] += dlt.rule_start[2 * proposition + 2] - dlt.rule_start[2 * proposition]
        state.truth[proposition] = now
        if was != UNKNOWN:
            for entry in range(dlt.rule_start[2 * proposition + was], dlt.rule_start[2 * proposition + was + 1]):
                rule = dlt.rules[entry]
                state.unmet[rule] += 1
                if state.unmet[rule] == 1:
                    _clear(dlt, state, rule)
        if now != UNKNOWN:
            for entry in range(dlt.rule_start[2 * proposition + now], dlt.rule_start[2 * proposition + now + 1]):
                rule = dlt.rules[entry]
                state.unmet[rule] -= 1
                if state.unmet[rule] == 0:
                    _fire(dlt, state, rule)


@routine
def change(dlt: SortedDlt, state: State, cell: int, value: float) -> None:
    """`set_cell` as a call, for code that is not hot enough to pay for a copy of it at compile time."""
    set_cell(dlt, state, cell, value)


@inline
def _fire(dlt: SortedDlt, state: State, rule: int) -> None:
    if rule < dlt.hard:
        state.place[rule] = state.counts[FAILING]
        state.failing[state.counts[FAILING]] = rule
        state.counts[FAILING] += 1
    elif not state.fired_before[rule]:
        state.counts[NEW_SOFT] += 1


@inline
def _clear(dlt: SortedDlt, state: State, rule: int) -> None:
    if rule < dlt.hard:
        state.counts[FAILING] -= 1
        last = state.failing[state.counts[FAILING]]
        state.failing[state.place[rule]] = last
        state.place[last] = state.place[rule]
    elif not state.fired_before[rule]:
        state.counts[NEW_SOFT] -= 1


@kernel
def mark_subsumed(rules: np.ndarray, by_last_start: np.ndarray, by_last: np.ndarray, subsumed: np.ndarray) -> None:
    """Mark each rule that holds all the literals of an earlier one.

    A row of `rules` is its literals, rarest last, padded in front with -1. `by_last` lists rules by that last literal.
    A rule that stays costs only time, so this gives up on a huge table.
    """
    compared = 0
    for rule in range(len(rules)):
        if compared > 50_000_000:
            return
        for literal in rules[rule]:
            if literal < 0:
                continue
            for entry in range(by_last_start[literal], by_last_start[literal + 1]):
                other = by_last[entry]
                if other >= rule or subsumed[rule]:
                    break
                at, longest, compared = 0, rules.shape[1], compared + 1
                for wanted in rules[other]:
                    while at < longest and rules[rule, at] < wanted:
                        at += 1
                    if wanted >= 0 and (at == longest or rules[rule, at] != wanted):
                        break
                else:
                    subsumed[rule] = True
