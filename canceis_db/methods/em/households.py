"""An EM step's households as arrays: edited, blanked, and coded as vectors."""

import numpy as np
import pyarrow as pa

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.sql import Sql, name, sql
from canceis_db.methods.em.limits import bands_at, thresholds, tried_thresholds
from canceis_db.methods.em.plan import Plan
from canceis_db.records.actions import set_aside
from canceis_db.records.blanking import list_chosen
from canceis_db.records.encoding import Encoding, integers
from canceis_db.records.kernels import shares
from canceis_db.records.presumption import presumed_skipped
from canceis_db.store.steps import Step
from canceis_udfs import EMPTY
from canceis_udfs.em import fit as em
from canceis_udfs.em.blanking import blank_cells
from canceis_udfs.em.completion import Domains
from canceis_udfs.shared.edits import SortedDlt
from canceis_udfs.shared.records import layout

# A blank quantity is tried at this many of its reported values, evenly spread, besides one in each band.
_MOST_VALUES = 256


class Households:
    """All of the step's records. A record's slot is its id less one."""

    def __init__(self, step: Step, plan: Plan, weights: Sql | None) -> None:
        self.step, self.plan, db = step, plan, step.db
        self.encoding = Encoding(db, plan.scope)
        self.records, _ = self.encoding.fetch(sql("(SELECT *, id - 1 AS slot FROM _units)"))
        self.weights = np.ones(len(self.records.size))
        if weights:
            found = db.arrow(weights)
            self.weights[integers(found["id"]) - 1] = found["weight"].to_numpy()
        donees = db.arrow("em.donees", salt=step.salt(plan.given.seed), unit=plan.scope.unit_text("u"))
        slots = integers(donees["slot"])
        self.seeds = np.zeros(len(self.records.size), np.uint64)
        self.seeds[slots] = donees["seed"].to_numpy()
        self.tables = {size: self.encoding.rules.for_size(int(size)) for size in np.unique(self.records.size[slots])}
        self.bands = plan.bands | self._limiting_bands()
        self.vector = [v for v in plan.scope.variables if v in plan.vector or v in self.bands]
        self.domains = self._domains()
        if plan.given.blame:
            self._blank_blamed()
        self.blank = self.encoding.blanks(self.records, sql("(SELECT id, id - 1 AS slot FROM _waiting)"))
        self._blank_further(slots)
        self._presume_skips()
        self.is_donor = np.ones(len(self.records.size), bool)
        self.is_donor[integers(db.arrow(sql("SELECT id - 1 FROM _excluded")).column(0))] = False
        self._stage_vectors(slots)

    def _limiting_bands(self) -> dict[Variable, list[float]]:
        scope, records = self.plan.scope, self.records
        bands: dict[Variable, list[float]] = {}
        imputable = np.array([variable in scope.checked for variable in scope.variables])
        for own, variable in enumerate(scope.variables):
            if variable in self.plan.vector or variable.role:
                continue
            seen = [thresholds(t, layout(records, size)[0], imputable, own) for size, t in self.tables.items()]
            cuts = [cuts for cuts, _ in seen]
            if any(map(len, cuts)):
                values = self.cells(np.arange(len(records.size)), own)[2]
                if any(in_formula for _, in_formula in seen):
                    cuts.append(tried_thresholds(self.encoding.judge, self.tables, records, own, values))
                found = bands_at(np.concatenate(cuts), values)
                bands |= {variable: found.tolist()} if len(found) + (values == EMPTY).any() > 1 else {}
        return bands

    def cells(self, slots: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """These households' cells of one column: slot, position and value."""
        records = self.records
        sizes = records.size[slots] if column >= records.unit_columns else np.ones(len(slots), np.int64)
        record = np.repeat(slots, sizes)
        member = np.arange(len(record)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        values = records.values[records.offset[record] + column + member * records.member_columns]
        return record, member + (column >= records.unit_columns), values

    def running(self, slots: np.ndarray, start: np.ndarray) -> np.ndarray:
        """For a kernel to draw by weight within the runs of `slots` that `start` marks. Empty without weights."""
        return running_shares(self.weights[slots], start) if self.plan.sampling_weight else np.zeros(0)

    def _domains(self) -> Domains:
        columns, scope = self.plan.scope.variables, self.plan.scope
        found = {variable: self._values(variable) for variable in self.plan.vector}
        bounds = [np.array(self.bands.get(v, found.get(v, [])), float) for v in columns]
        # A variable with no value at all still needs a place in the vector.
        bounds = [own if len(own) or v not in found else np.zeros(1) for v, own in zip(columns, bounds, strict=True)]
        values = [
            _spread(found[v], own) if v in scope.checked and not v.qualitative else found.get(v, np.zeros(0))
            for v, own in zip(columns, bounds, strict=True)
        ]
        for index, variable in enumerate(columns):
            if variable.description.applies_if and variable in self.vector:
                # A skip has a code of its own, apart from what lies below the first band.
                bounds[index] = np.concatenate([[EMPTY, np.nextafter(EMPTY, 0)], bounds[index]])
                values[index] = np.append(EMPTY, values[index])
        imputable = np.array([variable in scope.checked for variable in columns])
        value_start, bound_start = (np.cumsum([0, *map(len, lists)]) for lists in (values, bounds))
        return Domains(imputable, value_start, np.concatenate(values), bound_start, np.concatenate(bounds))

    def _values(self, variable: Variable) -> np.ndarray:
        if variable.codes is not None:
            return np.unique([self.encoding.number(code) for code in variable.codes])
        rows = name("_members" if self.plan.scope.in_members(variable) else "_units")
        value = variable.kernel_operand(name("r", variable.qualified))
        return np.sort(self.encoding.numbers(self.step.db.arrow("em.reported_values", rows=rows, value=value)["value"]))

    def _blank_blamed(self) -> None:
        from canceis_db.models.blame import learn_blame

        undecided = sql("id NOT IN (SELECT id FROM _blanks)")
        if blame := learn_blame(self.step, self.encoding, self.plan.given.seed, undecided):
            list_chosen(self.encoding, blame.choose)
            blame.audit()
            self.step.db.run("em.take_blamed")

    def _blank_cells(self, slots: np.ndarray, blank: np.ndarray) -> np.ndarray:
        """Add to `blank`, and give the households that cannot be completed."""
        db, records = self.step.db, self.records

        def work(share: np.ndarray) -> np.ndarray:
            size = records.size[share[0]]
            at = records.offset[share, None] + np.arange(len(layout(records, size)[0]))
            before = blank[at]

            def attempt(table: SortedDlt) -> np.ndarray:
                blank[at] = before
                return blank_cells(table, records, self.domains, blank, share, self.seeds[share])

            return share[~self.encoding.judge.settle(self.tables[size], attempt)]

        return np.concatenate([slots[:0], *db.map(work, shares(slots, records.size, db.threads))])

    def _presume_skips(self) -> None:
        """Not in a household that would need more blanked for it."""
        records, scope, cells = self.records, self.plan.scope, []
        for variable, presumed in presumed_skipped(self.step, scope, self.plan.given.seed, self.vector).items():
            rows, _, place = scope.rows_with(variable)
            slot, position = map(
                integers, self.step.db.arrow("em.presumed", rows=rows, position=place, presumed=presumed).columns
            )
            cells.append(records.offset[slot] + self.encoding.cells(scope.variables.index(variable), position))
        if cells:
            at, blank = np.concatenate(cells), self.blank.copy()
            slot = np.searchsorted(records.offset, at, "right") - 1
            records.values[at] = EMPTY
            impossible = self._blank_cells(np.unique(slot), blank)
            blanked = np.searchsorted(records.offset, np.flatnonzero(blank != self.blank), "right") - 1
            records.values[at[np.isin(slot, np.append(impossible, blanked))]] = np.nan

    def _blank_further(self, slots: np.ndarray) -> None:
        db, records, scope = self.step.db, self.records, self.plan.scope
        impossible = self._blank_cells(slots, self.blank)
        with db.lent("_impossible", {"id": impossible + 1}):
            reason = "a bounded search found no values of the variables in impute that let it pass the edits"
            set_aside(db, sql("id IN (SELECT id FROM _impossible)"), reason)
        at = np.flatnonzero(self.blank & (records.values != EMPTY))
        slot = np.searchsorted(records.offset, at, "right") - 1
        place, units = at - records.offset[slot], records.unit_columns
        member, column = np.divmod(place - units, max(records.member_columns, 1))
        position, variable = np.where(place < units, 0, member + 1), np.where(place < units, place, units + column)
        with db.lent("_blanked", {"id": slot + 1, "position": position, "variable": variable}):
            labels = [variable.label for variable in scope.variables]
            db.run("em.audit_blanked", step=self.step.name, unit=scope.unit_text("u"), variables=labels)

    def _stage_vectors(self, donees: np.ndarray) -> None:
        records = self.records
        kind = np.dtype(np.uint8 if np.diff(self.domains.bound_start).max() < 255 else np.uint32)
        codes, complete = np.zeros(len(records.values), np.uint32), np.zeros(len(records.size), bool)
        bits = np.array([int(n and n + 1).bit_length() for n in np.diff(self.domains.bound_start)])
        prefix = np.zeros((2, len(complete)), np.int64)
        needed = np.array([variable in self.plan.vector for variable in self.plan.scope.variables])
        em.encode(records, self.domains, self.blank, bits, needed, codes, prefix, complete)
        complete &= self.weights > 0
        # A household that lacks a `match` cell is not completely classified, and one of weight 0 stands for nobody.
        with self.step.db.lent("_incomplete", {"id": np.flatnonzero(self.is_donor & ~complete) + 1}):
            self.step.db.run(sql("INSERT INTO _excluded SELECT id, false, NULL FROM _incomplete"))
        self.is_donor &= complete
        offsets = pa.py_buffer(np.append(records.offset, len(codes)) * kind.itemsize)

        def as_bytes(cells: np.ndarray) -> pa.Array:
            return pa.Array.from_buffers(pa.large_binary(), len(complete), [None, offsets, pa.py_buffer(cells)])

        taken = self.is_donor.copy()
        taken[donees] = True
        taken &= records.unit_columns + records.size * records.member_columns > 0
        columns = {
            "id": np.arange(1, len(complete) + 1),
            "is_donor": self.is_donor,
            "prefix": prefix[0],
            "prefix_mask": prefix[1],
            "vector": as_bytes(codes.astype(kind)),
            "mask": as_bytes((codes > 0) * ~np.zeros(1, kind)),
        }
        with self.step.db.lent("_encoded", pa.table(columns).filter(taken)):
            self.step.db.run("em.vectors", areas=[name(f"g{i}") for i in range(len(self.plan.scope.groups))])


def running_shares(amounts: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The running sum from 0, each run scaled to a total of 1 so that large runs leave small ones their digits."""
    run = np.repeat(np.arange(len(start) - 1), np.diff(start))
    return np.concatenate([[0.0], np.cumsum(amounts / np.bincount(run, amounts)[run])])


def _spread(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    if len(values) <= _MOST_VALUES:
        return values
    even = np.linspace(0, len(values) - 1, _MOST_VALUES).astype(int)
    return values[np.union1d(even, np.minimum(np.searchsorted(values, bounds), len(values) - 1))]
