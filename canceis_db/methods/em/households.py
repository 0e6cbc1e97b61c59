"""An EM step's households as arrays: edited, blanked, and coded as vectors."""

import numpy as np
import pyarrow as pa

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.sql import Sql, name, sql
from canceis_db.methods.em import lots
from canceis_db.methods.em.limits import bands_at, thresholds, tried_thresholds
from canceis_db.methods.em.lots import Lot, Marked
from canceis_db.methods.em.plan import Plan
from canceis_db.records.actions import set_aside
from canceis_db.records.blanking import list_chosen
from canceis_db.records.encoding import Encoding, integers
from canceis_db.records.kernels import shares
from canceis_db.records.presumption import presume_skipped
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
    """All of the step's records. They are coded a lot at a time, into `_vectors`."""

    def __init__(self, step: Step, plan: Plan, weights: Sql | None) -> None:
        self.step, self.plan, self._weights, db = step, plan, weights, step.db
        self.encoding = Encoding(db, plan.scope)
        db.run("em.seeds", salt=step.salt(plan.given.seed), unit=plan.scope.unit_text("u"))
        sizes = db.column(sql("SELECT DISTINCT size FROM _waiting ORDER BY size")) if plan.scope.members else [0]
        self.tables = {size: self.encoding.rules.for_size(size) for size in sizes}
        self._blank, self._skipped = Marked(), Marked()
        self._count = db.value(sql("SELECT count(*) FROM _units"))
        ids = np.arange(1, self._count + 1)
        self._whole = Lot.fetch(self.encoding, ids, weights) if self._count <= lots.HOUSEHOLDS_PER_LOT else None
        self.bands = plan.bands | self._limiting_bands()
        self.vector = [v for v in plan.scope.variables if v in plan.vector or v in self.bands]
        self.domains = self._domains()
        if plan.given.blame:
            self._blank_blamed()
        presumed, donees = self._presumed(), integers(db.arrow(sql("SELECT id FROM _waiting ORDER BY id")).column(0))
        excluded, weight = integers(db.arrow(sql("SELECT id FROM _excluded")).column(0)), 0.0
        for start in range(0, self._count, lots.HOUSEHOLDS_PER_LOT):
            lot = self._whole or Lot.fetch(self.encoding, ids[start : start + lots.HOUSEHOLDS_PER_LOT], weights)
            lot.blank[:] = self.encoding.blanks(lot.records, sql("(FROM _lot_units SEMI JOIN _waiting USING (id))"))
            self._blank_further(lot, lot.slots(donees))
            self._presume_skips(lot, presumed)
            self._blank.add(lot, np.flatnonzero(lot.blank))
            self._stage_vectors(lot, lot.slots(donees), lot.slots(excluded), first=not start)
            weight += lot.weights.sum()
        self.mean_weight = weight / self._count

    def lot(self, ids: np.ndarray) -> Lot:
        """One that has these households, in order, with the donees as they were blanked."""
        if self._whole:
            return self._whole
        lot = Lot.fetch(self.encoding, ids, self._weights)
        lot.blank[self._blank.places(lot)] = True
        lot.records.values[self._skipped.places(lot)] = EMPTY
        return lot

    def _limiting_bands(self) -> dict[Variable, list[float]]:
        scope, sample = self.plan.scope, None
        bands: dict[Variable, list[float]] = {}
        imputable = np.array([variable in scope.checked for variable in scope.variables])
        for own, variable in enumerate(scope.variables):
            if variable in self.plan.vector or variable.role:
                continue
            seen = [thresholds(t, self.encoding.layout(size)[0], imputable, own) for size, t in self.tables.items()]
            cuts = [cuts for cuts, _ in seen]
            if any(map(len, cuts)):
                sample = sample or self.lot(np.arange(1, self._count + 1, 1 + self._count // lots.HOUSEHOLDS_PER_LOT))
                values = sample.cells(np.arange(len(sample.ids)), own)[2]
                values = values if self._whole else np.append(values, self._values(variable))
                if any(in_formula for _, in_formula in seen):
                    cuts.append(tried_thresholds(self.encoding.judge, self.tables, sample.records, own, values))
                found = bands_at(np.concatenate(cuts), values)
                bands |= {variable: found.tolist()} if len(found) + (values == EMPTY).any() > 1 else {}
        return bands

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

    def _blank_cells(self, lot: Lot, slots: np.ndarray, blank: np.ndarray) -> np.ndarray:
        """Add to `blank`, and give the households that cannot be completed."""
        db, records = self.step.db, lot.records

        def work(share: np.ndarray) -> np.ndarray:
            size = records.size[share[0]]
            at = records.offset[share, None] + np.arange(len(layout(records, size)[0]))
            before = blank[at]

            def attempt(table: SortedDlt) -> np.ndarray:
                blank[at] = before
                return blank_cells(table, records, self.domains, blank, share, lot.seeds[share])

            return share[~self.encoding.judge.settle(self.tables[size], attempt)]

        return np.concatenate([slots[:0], *db.map(work, shares(slots, records.size, db.threads))])

    def _presumed(self) -> np.ndarray:
        """The blanks that may count as skipped: a row of their households' ids, and one of their cells."""
        presume_skipped(self.step, self.plan.scope, self.plan.given.seed, self.vector)
        return self.encoding.presumed()

    def _presume_skips(self, lot: Lot, presumed: np.ndarray) -> None:
        """Not in a household that would need more blanked for it."""
        records, slot = lot.records, lot.slots(presumed[0])
        if len(slot):
            at, blank = records.offset[slot] + presumed[1, lot.has(presumed[0])], lot.blank.copy()
            records.values[at] = EMPTY
            impossible = self._blank_cells(lot, np.unique(slot), blank)
            refused = np.isin(slot, np.append(impossible, lot.owners(np.flatnonzero(blank != lot.blank))))
            records.values[at[refused]] = np.nan
            self._skipped.add(lot, at[~refused])

    def _blank_further(self, lot: Lot, slots: np.ndarray) -> None:
        db, records, scope = self.step.db, lot.records, self.plan.scope
        impossible = self._blank_cells(lot, slots, lot.blank)
        with db.lent("_impossible", {"id": lot.ids[impossible]}):
            reason = "a bounded search found no values of the variables in impute that let it pass the edits"
            set_aside(db, sql("id IN (SELECT id FROM _impossible)"), reason)
        at = np.flatnonzero(lot.blank & (records.values != EMPTY))
        slot = lot.owners(at)
        place, units = at - records.offset[slot], records.unit_columns
        member, column = np.divmod(place - units, max(records.member_columns, 1))
        position, variable = np.where(place < units, 0, member + 1), np.where(place < units, place, units + column)
        with db.lent("_blanked", {"id": lot.ids[slot], "position": position, "variable": variable}):
            labels = [variable.label for variable in scope.variables]
            db.run("em.audit_blanked", step=self.step.name, unit=scope.unit_text("u"), variables=labels)

    def _stage_vectors(self, lot: Lot, donees: np.ndarray, excluded: np.ndarray, first: bool) -> None:
        records, is_donor = lot.records, np.ones(len(lot.ids), bool)
        is_donor[excluded] = False
        kind = np.dtype(np.uint8 if np.diff(self.domains.bound_start).max() < 255 else np.uint32)
        codes, complete = np.zeros(len(records.values), np.uint32), np.zeros(len(records.size), bool)
        bits = np.array([int(n and n + 1).bit_length() for n in np.diff(self.domains.bound_start)])
        prefix = np.zeros((2, len(complete)), np.int64)
        needed = np.array([variable in self.plan.vector for variable in self.plan.scope.variables])
        em.encode(records, self.domains, lot.blank, bits, needed, codes, prefix, complete)
        complete &= lot.weights > 0
        # A household that lacks a `match` cell is not completely classified, and one of weight 0 stands for nobody.
        with self.step.db.lent("_incomplete", {"id": lot.ids[is_donor & ~complete]}):
            self.step.db.run(sql("INSERT INTO _excluded SELECT id, false, NULL FROM _incomplete"))
        is_donor &= complete
        offsets = pa.py_buffer(np.append(records.offset, len(codes)) * kind.itemsize)

        def as_bytes(cells: np.ndarray) -> pa.Array:
            return pa.Array.from_buffers(pa.large_binary(), len(complete), [None, offsets, pa.py_buffer(cells)])

        taken = is_donor.copy()
        taken[donees] = True
        taken &= records.unit_columns + records.size * records.member_columns > 0
        columns = {
            "id": lot.ids,
            "is_donor": is_donor,
            "prefix": prefix[0],
            "prefix_mask": prefix[1],
            "vector": as_bytes(codes.astype(kind)),
            "mask": as_bytes((codes > 0) * ~np.zeros(1, kind)),
        }
        with self.step.db.lent("_encoded", pa.table(columns).filter(taken), batch=True):
            store = sql("CREATE OR REPLACE TEMP TABLE _vectors AS" if first else "INSERT INTO _vectors")
            areas = [*map(name, self.plan.scope.group_columns)]
            self.step.db.run("em.vectors", store=store, areas=areas)


def _spread(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    if len(values) <= _MOST_VALUES:
        return values
    even = np.linspace(0, len(values) - 1, _MOST_VALUES).astype(int)
    return values[np.union1d(even, np.minimum(np.searchsorted(values, bounds), len(values) - 1))]
