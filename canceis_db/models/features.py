"""Household context for a model, built for any set of variables.

Nothing here knows what a variable means. Each coded variable with few codes is tried as the one that tells members
apart, as relationship does, and the others in the unit are summarised under its codes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from canceis_db.dictionary.variables import Variable

# Codes beyond these are lumped together; such a variable also enters by what each code says of the target.
MOST_CODES = 32
_ROLE_CODES = 8
_ROLE_VARIABLES = 4
_SUMMARISED = 3
# A pointer's value in a roster wherever it names a member: the line number itself says nothing.
MEMBER = 2.0**60


@dataclass
class Roster:
    """A row for each member, unit after unit, with the unit's own values repeated. NaN is missing."""

    variables: list[Variable]
    imputed: list[int]
    values: np.ndarray  # a column for each variable, and then a code for each column of the groups
    asked: np.ndarray  # by variable: the question surely applies
    undecided: np.ndarray  # by variable: a missing cell leaves that open
    pointed: np.ndarray  # by variable: how many rows on is the member that a pointer names; else 0
    observed: np.ndarray
    unit_id: np.ndarray
    id: np.ndarray
    position: np.ndarray
    luck: np.ndarray  # a hash of the seed and the unit

    @cached_property
    def first(self) -> np.ndarray:
        """The row on which each unit starts."""
        return np.flatnonzero(np.diff(self.unit_id, prepend=-1))

    @cached_property
    def unit(self) -> np.ndarray:
        return np.cumsum(np.diff(self.unit_id, prepend=-1) != 0) - 1

    @property
    def pointers(self) -> list[int]:
        return [c for c, variable in enumerate(self.variables) if variable.pointer]

    def keys(self, pointer: int) -> np.ndarray:
        """What the pointer holds when it names each row."""
        return self.values[:, self.variables.index(self.variables[pointer].target)]

    def named(self, pointer: int) -> np.ndarray:
        """The row that each row names; its own where there is none."""
        return np.arange(len(self.unit)) + self.pointed[:, pointer]

    def link(self, pointer: int, rows: np.ndarray, values: np.ndarray) -> None:
        """Give these rows their keys or codes."""
        keys = self.keys(pointer)
        distinct = np.unique(keys[~np.isnan(keys)])
        span = len(distinct) + 2
        places = self.unit * span + np.nan_to_num(code_numbers(keys, distinct), nan=span - 1)
        found = np.nan_to_num(
            code_numbers(self.unit[rows] * span + code_numbers(values, distinct), places), nan=len(keys)
        )
        member = found < len(keys)
        self.pointed[rows, pointer] = np.where(member, found - rows, 0)
        self.values[rows, pointer] = np.where(member, MEMBER, values)

    def head(self, rows: int) -> "Roster":
        """The luckiest whole units that have about so many rows."""
        if rows >= len(self.luck):
            return self
        return self.part(self.luck <= np.partition(self.luck, rows)[rows])

    def around(self, rows: np.ndarray) -> tuple["Roster", np.ndarray]:
        """The units of these rows, and where the rows lie in them."""
        wanted = np.zeros(len(self.first), bool)
        wanted[self.unit[rows]] = True
        kept = wanted[self.unit]
        return (self, rows) if kept.mean() > 0.9 else (self.part(kept), np.cumsum(kept)[rows] - 1)

    def part(self, kept: np.ndarray) -> "Roster":
        """Some rows, which make whole units."""
        return replace(self, **{f.name: getattr(self, f.name)[kept] for f in fields(self)[2:]})

    def carries(self, column: int) -> np.ndarray:
        """The rows that stand for the variable's cells: each member, or for a unit's variable the first."""
        return self.position >= 1 if self.variables[column].of_members else self.position <= 1

    def reported(self, column: int) -> np.ndarray:
        return np.flatnonzero(self.carries(column) & ~np.isnan(self.values[:, column]))

    def fill(self, column: int, rows: np.ndarray, values: np.ndarray) -> None:
        self.values[rows, column] = values
        if not self.variables[column].of_members:
            self.values[:, column] = self.values[self.first[self.unit], column]

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum over its unit."""
        return np.add.reduceat(values, self.first)[self.unit]

    def at(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each row, the value on another row of its unit; NaN if that row is in another unit or is itself."""
        rows = np.clip(rows, 0, len(values) - 1)
        return np.where((self.unit[rows] == self.unit) & (rows != np.arange(len(rows))), values[rows], np.nan)

    def neighbours(self, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the nearest marked rows before and after it; its own where there is none."""
        own = np.arange(len(among))
        marked = np.flatnonzero(among)
        before, after = np.searchsorted(marked, own) - 1, np.searchsorted(marked, own, "right")
        padded = np.append(marked, -1)
        return np.where(before >= 0, padded[before], own), np.where(after < len(marked), padded[after], own)


def common_codes(values: np.ndarray, most: int) -> np.ndarray:
    codes, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    return codes[np.argsort(-counts, kind="stable")[:most]]


def bounded(values: np.ndarray) -> np.ndarray:
    """Within what LightGBM's 32-bit floats can hold."""
    return np.clip(values, -1e30, 1e30)


def code_numbers(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Each value's place among the codes: one past the last for any other, and NaN for NaN."""
    order = np.argsort(codes)
    at = np.searchsorted(codes[order], values)
    places = np.where(np.append(codes[order], np.nan)[at] == values, np.append(order, 0)[at], len(codes))
    return np.where(np.isnan(values), np.nan, places)


class Features:
    """What predicts one variable. No feature of a row depends on that row's own value of it."""

    def __init__(self, sample: Roster, target: int) -> None:
        self._target = target
        columns = range(len(sample.variables))
        self.codes = {
            c: common_codes(values, MOST_CODES + 1)
            for c, values in enumerate(sample.values.T)
            if c not in columns or sample.variables[c].qualitative
        }
        # The step's own variables are the ones that describe a household's structure.
        ranked = sorted(columns, key=lambda c: (c != target, c not in sample.imputed))
        members = [c for c in ranked if sample.variables[c].of_members and not sample.variables[c].role]
        members.sort(key=lambda c: sample.variables[c].pointer)
        self._roles = [c for c in members if 1 < len(self.codes.get(c, ())) <= MOST_CODES][:_ROLE_VARIABLES]
        self._amounts = [c for c in members if c not in self.codes and not sample.variables[c].is_key][:_SUMMARISED]
        self._listed = members[:8]

    def of(self, roster: Roster, rows: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """[row, feature], and which features are categories."""
        columns: list[np.ndarray] = []
        categories = []
        roster, rows = roster.around(rows) if len(rows) else (roster, rows)
        for feature, is_category in self._all(roster):
            categories += [len(columns)] * is_category
            columns.append(bounded(feature[rows]).astype(np.float32))
        return np.ascontiguousarray(np.array(columns).T), categories

    def _all(self, roster: Roster) -> Iterator[tuple[np.ndarray, bool]]:
        values = {
            c: code_numbers(roster.values[:, c], self.codes[c][:MOST_CODES])
            if c in self.codes
            else bounded(roster.values[:, c])
            for c in range(roster.values.shape[1])
        }
        own = np.arange(len(roster.unit))
        size = roster.total(np.ones(len(own)))
        yield from ((values[c], c in self.codes) for c in values if c != self._target)
        yield from ((feature, False) for feature in (roster.position, size, size - roster.position))
        for c in self._listed:
            for other in (own - 1, own + 1, own - 2, own + 2, roster.first[roster.unit]):
                yield roster.at(other, values[c]), c in self.codes
                if c in self._amounts[:1] and c != self._target:
                    yield roster.at(other, values[c]) - values[c], False
        for pointer in roster.pointers:
            yield from self._by_link(roster, values, pointer)
        for role in self._roles:
            yield from ((feature, False) for feature in self._by_role(roster, values, role))

    def _by_link(
        self, roster: Roster, values: dict[int, np.ndarray], pointer: int
    ) -> Iterator[tuple[np.ndarray, bool]]:
        """The member whom the row names, and those who name the row."""
        named, naming = roster.named(pointer), np.flatnonzero(roster.pointed[:, pointer])
        yield np.bincount(named[naming], minlength=len(named)), False
        for c in dict.fromkeys([*self._listed[:1], *self._roles[:3], *self._amounts[:2]]):
            yield roster.at(named, values[c]), c in self.codes
            for extreme in (np.fmax,) if c in self.codes else (np.fmax, np.fmin):
                found = np.full(len(named), np.nan)
                extreme.at(found, named[naming], values[c][naming])
                yield found, c in self.codes

    def _by_role(self, roster: Roster, values: dict[int, np.ndarray], role: int) -> Iterator[np.ndarray]:
        alike: dict[str, np.ndarray] = {}
        # A unit's variable is repeated on the rows of its other members, where it would give itself away.
        target = values[self._target] if roster.variables[self._target].of_members else np.full(len(roster.id), np.nan)
        for code in range(min(len(self.codes[role]), _ROLE_CODES)):
            has = values[role] == code
            summary = {"count": roster.total(has * 1.0) - has}
            before, after = roster.neighbours(has)
            for c in self._amounts[:1] if code >= 4 else self._amounts:
                known = has & ~np.isnan(values[c])
                amount = np.where(known, values[c], 0)
                with np.errstate(invalid="ignore", divide="ignore"):
                    summary[f"mean {c}"] = (roster.total(amount) - amount) / np.where(
                        (n := roster.total(known * 1.0) - known) > 0, n, np.nan
                    )
                if c != self._target:
                    yield summary[f"mean {c}"] - values[c]
            yield from summary.values()
            if code < 4:
                for c in self._amounts[:1]:
                    yield from self._extremes(roster, np.where(has, values[c], np.nan))
                yield from (roster.at(before, target), roster.at(after, target))
            # The same again for the members who share the row's own code, such as a child's siblings.
            summary |= {"before": roster.at(before, target), "after": roster.at(after, target)}
            summary["rank"] = np.cumsum(has) - (np.cumsum(has) - has)[roster.first[roster.unit]]
            for key, feature in summary.items():
                alike[key] = np.where(has, feature, alike.get(key, np.nan))
        if role != self._target:
            yield from alike.values()

    @staticmethod
    def _extremes(roster: Roster, amounts: np.ndarray) -> Iterator[np.ndarray]:
        """The largest and the smallest amount among the others in the unit."""
        for signed in (amounts, -amounts):
            top = np.fmax.reduceat(signed, roster.first)[roster.unit]
            alone_on_top = (signed == top) & (roster.total((signed == top) * 1.0) == 1)
            second = np.fmax.reduceat(np.where(alone_on_top, np.nan, signed), roster.first)[roster.unit]
            yield np.where(alone_on_top, second, top)
