"""Runs a kernel over the records that DuckDB hands to a UDF, on as many threads as DuckDB is set to."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from canceis_db.database import Database, say
from canceis_db.records.encoding import integers
from canceis_db.sql import Sql
from canceis_udfs.jit import on_compile

# Fewer records than this are not worth a thread of their own.
_SMALLEST_SHARE = 16

# From the slots of records of one size to a result for each.
Work = Callable[[np.ndarray], pa.Array]


@dataclass(frozen=True)
class Batch:
    """Recipients, and all that finding their actions needs."""

    work: Work
    # By slot.
    ids: np.ndarray
    sizes: np.ndarray
    slots: np.ndarray

    @property
    def turns(self) -> np.ndarray:
        """The slots by size, since a kernel works on one size at a time."""
        return self.slots[np.argsort(self.sizes[self.slots], kind="stable")]


def announcing_compile() -> AbstractContextManager[None]:
    return on_compile(lambda: say("Compiling the kernels for this machine. It takes up to a minute, and happens once."))


def shares(slots: np.ndarray, sizes: np.ndarray, parts: int) -> list[np.ndarray]:
    """Each run of slots of one size, cut into so many parts."""
    cuts = [0, *np.flatnonzero(np.diff(sizes[slots])) + 1, len(slots)]
    return [
        share
        for start, end in pairwise(cuts)
        for share in np.array_split(slots[start:end], max(1, min(parts, (end - start) // _SMALLEST_SHARE)))
        if len(share)
    ]


@contextmanager
def sharing(db: Database, sizes: np.ndarray) -> Iterator[Callable[[Callable[[np.ndarray], Any], np.ndarray], list[Any]]]:
    """A function that cuts slots into shares of one size each, and gives the results of `work` on them, in order."""
    threads = db.threads
    with ThreadPoolExecutor(threads) as pool:
        yield lambda work, slots: list(pool.map(work, shares(slots, sizes, threads)))


@contextmanager
def record_kernel(db: Database, sizes: np.ndarray, work: Work, returns: str) -> Iterator[Sql]:
    """A UDF of a record's slot."""
    # DuckDB calls a UDF from one thread unless the table is large, so the work is shared out here.
    with (
        sharing(db, sizes) as share_out,
        db.kernel(lambda slots: pa.concat_arrays(share_out(work, integers(slots))), returns) as function,
    ):
        yield function


def add_actions(db: Database, batches: Iterable[Batch], level: int, action: str) -> None:
    """Add to `_actions` the list of actions that each batch's work gives for each of its recipients."""
    for batch in batches:
        turns = batch.turns
        with (
            record_kernel(db, batch.sizes, batch.work, f"{action}[]") as udf,
            db.lent("_turns", {"id": batch.ids[turns], "turn": turns}),
        ):
            db.run("records/actions", kernel=udf, level=level)
