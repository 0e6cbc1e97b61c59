"""Some of an EM step's households as arrays. A small file is one lot, and a large one is fetched a lot at a time."""

from dataclasses import dataclass

import numpy as np

from canceis_db.engine.sql import Sql, sql
from canceis_db.records.encoding import Encoding, integers
from canceis_udfs.shared.records import Records

# Memory follows this, or else the largest stratum, and not the country.
HOUSEHOLDS_PER_LOT = 500_000


@dataclass(frozen=True)
class Lot:
    """In order of id. A household's slot is its place here."""

    ids: np.ndarray
    records: Records
    weights: np.ndarray
    weighted: bool
    seeds: np.ndarray  # of the donees
    blank: np.ndarray  # beside `records.values`: the reported cells that are to be drawn anew

    @classmethod
    def fetch(cls, encoding: Encoding, ids: np.ndarray, weights: Sql | None) -> "Lot":
        db = encoding.db
        with db.lent("_lot", {"id": ids, "slot": np.arange(len(ids))}, batch=True):
            db.run("em.lot", first=int(ids[0]) if len(ids) else 0, last=int(ids[-1]) if len(ids) else 0)
        records, _ = encoding.fetch(sql("_lot_units"))
        blank = np.zeros(len(records.values), bool)
        lot = cls(ids, records, np.ones(len(ids)), bool(weights), np.zeros(len(ids), np.uint64), blank)
        if weights:
            found = db.arrow(sql("SELECT slot, weight FROM ({weights}) JOIN _lot_units USING (id)", weights=weights))
            lot.weights[integers(found["slot"])] = found["weight"].to_numpy()
        found = db.arrow(sql("SELECT slot, seed FROM _seeds JOIN _lot_units USING (id)"))
        lot.seeds[integers(found["slot"])] = found["seed"].to_numpy()
        return lot

    def slots(self, ids: np.ndarray) -> np.ndarray:
        """Those of the households that it has among these."""
        if len(self.ids) and self.ids[-1] - self.ids[0] == len(self.ids) - 1:
            return ids[(self.ids[0] <= ids) & (ids <= self.ids[-1])] - self.ids[0]
        return np.searchsorted(self.ids, ids[self.has(ids)])

    def has(self, ids: np.ndarray) -> np.ndarray:
        return np.append(self.ids, -1)[np.searchsorted(self.ids, ids)] == ids

    def owners(self, at: np.ndarray) -> np.ndarray:
        """The slot of each place in `records.values`."""
        return np.searchsorted(self.records.offset, at, "right") - 1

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
        return running_shares(self.weights[slots], start) if self.weighted else np.zeros(0)


class Marked:
    """Some cells of the donees, kept from one lot to the next."""

    def __init__(self) -> None:
        self._found = [np.zeros((2, 0), np.int64)]

    def add(self, lot: Lot, at: np.ndarray) -> None:
        slots = lot.owners(at)
        self._found.append(np.array([lot.ids[slots], at - lot.records.offset[slots]]))

    def places(self, lot: Lot) -> np.ndarray:
        ids, cells = np.hstack(self._found)
        return lot.records.offset[lot.slots(ids)] + cells[lot.has(ids)]


def running_shares(amounts: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The running sum from 0, each run scaled to a total of 1 so that large runs leave small ones their digits."""
    run = np.repeat(np.arange(len(start) - 1), np.diff(start))
    return np.concatenate([[0.0], np.cumsum(amounts / np.bincount(run, amounts)[run])])
