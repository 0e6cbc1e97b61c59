"""Runs a kernel over batches of records, on threads or on a cluster, behind a UDF that gives each record's result."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from canceis_db.engine.cluster import reach
from canceis_db.engine.database import Database, say
from canceis_db.engine.sql import sql
from canceis_db.records.encoding import integers
from canceis_udfs.shared.jit import on_compile

# A share of fewer records is not worth a call of a kernel, and one of more would leave other threads idle.
_SMALLEST_SHARE, _LARGEST_SHARE = 64, 4096
_LARGE_UNIT = 20

# From the slots of records of one size to a result for each.
Work = Callable[[np.ndarray], pa.Array]


@dataclass(frozen=True)
class Batch:
    """The slots to work on, and the id and size of the record in every slot."""

    work: Work
    slots: np.ndarray
    ids: np.ndarray
    sizes: np.ndarray
    # How much of the running phase is done once this batch is.
    done: tuple[float, float] = (0, 0)


def announcing_compile(db: Database) -> AbstractContextManager[None]:
    def announce() -> None:
        db.progress.clear()
        say("Compiling the kernels for this machine. It takes up to a minute, and happens once.")

    return on_compile(announce)


def shares(slots: np.ndarray, sizes: np.ndarray, threads: int) -> list[np.ndarray]:
    """The slots, cut into shares that each hold one size of record, since a kernel works on one at a time."""
    slots = slots[np.argsort(sizes[slots], kind="stable")]
    most = min(_LARGEST_SHARE, max(_SMALLEST_SHARE, len(slots) // (4 * threads)))
    cuts = [0, *np.flatnonzero(np.diff(sizes[slots])) + 1, len(slots)]
    runs = [slots[start:end] for start, end in pairwise(cuts) if end > start]
    # A large unit is the work of many.
    counts = (max(-(-len(run) // most), min(len(run), threads) * (sizes[run[0]] >= _LARGE_UNIT)) for run in runs)
    return [share for run, count in zip(runs, counts, strict=True) for share in np.array_split(run, count)]


def add_actions(db: Database, batches: Iterable[Batch], level: int, action: str, travels: bool = True) -> None:
    """Add to `_actions` the list of actions that each batch's work gives for each of its recipients."""
    run_batches(db, batches, f"{action}[]", "recipients.add_actions", travels, level=level)


def run_batches(
    db: Database, batches: Iterable[Batch], returns: str, query: str, travels: bool = False, **arguments: int
) -> None:
    """Run a statement for each batch, on its {results}: (id, result). Work that `travels` can be pickled."""
    with _workers(db, travels) as (submit, threads, ahead):
        running: deque[_Results] = deque()
        # Later batches are fetched and started while an earlier one is still being worked on.
        for batch in batches:
            parts = shares(batch.slots, batch.sizes, threads)
            if parts:
                running.append(_Results(db, batch, parts, submit(batch.work, parts)))
            if len(running) > ahead:
                running.popleft().read(returns, query, arguments)
        while running:
            running.popleft().read(returns, query, arguments)


@contextmanager
def _workers(
    db: Database, travels: bool
) -> Iterator[tuple[Callable[[Work, list[np.ndarray]], list[Future[pa.Array]]], int, int]]:
    """What starts work on shares, its number of threads, and how many batches to keep ahead."""
    if travels and db.control.cluster:
        with reach(db.control.cluster) as cluster:
            yield cluster.map, cluster.threads, cluster.workers
    else:
        with db.control.pool(db.threads) as pool:
            yield lambda work, parts: [pool.submit(work, part) for part in parts], db.threads, min(1, db.threads - 1)


class _Results:
    """A batch's records take turns, share after share."""

    def __init__(self, db: Database, batch: Batch, parts: list[np.ndarray], futures: list[Future[pa.Array]]) -> None:
        self._db, self._futures, self._done = db, futures, batch.done
        self._ids = batch.ids[np.concatenate(parts)]
        self._starts = np.cumsum([0, *map(len, parts)])
        self._found: dict[int, pa.Array] = {}

    def read(self, returns: str, query: str, arguments: dict[str, int]) -> None:
        db = self._db
        with (
            db.kernel(self._of, returns) as udf,
            db.lent("_turns", {"id": self._ids, "turn": np.arange(len(self._ids))}),
        ):
            db.run(query, results=sql("(SELECT id, {udf}(turn) AS result FROM _turns)", udf=udf), **arguments)

    def _of(self, column: pa.ChunkedArray) -> pa.Array:
        turns = integers(column)
        share = np.searchsorted(self._starts, turns, "right") - 1
        found = []
        for start, end in pairwise([0, *np.flatnonzero(np.diff(share)) + 1, len(turns)]):
            number = share[start]
            if number not in self._found:
                self._found[number] = self._db.control.wait(self._futures[number])
            found.append(self._found[number].take(turns[start:end] - self._starts[number]))
        before, after = self._done
        self._db.progress.advance(before + (after - before) * (turns[-1] + 1) / len(self._ids))
        return pa.concat_arrays(found)
