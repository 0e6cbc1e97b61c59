"""Runs a kernel over the records that DuckDB hands to a UDF, on as many threads as DuckDB is set to."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from canceis_db.database import Database, say
from canceis_db.records.encoding import integers
from canceis_db.sql import Sql
from canceis_udfs.jit import on_compile
from canceis_udfs.records import Records

# Fewer records than this are not worth a thread of their own.
_SMALLEST_SHARE = 16


def announcing_compile() -> AbstractContextManager[None]:
    return on_compile(lambda: say("Compiling the kernels for this machine. It takes up to a minute, and happens once."))


@contextmanager
def sharing(db: Database, records: Records) -> Iterator[Callable[[Callable[[np.ndarray], Any], np.ndarray], list[Any]]]:
    """A function that cuts slots into shares of one size each, and gives the results of `work` on them, in order."""
    threads = db.threads

    def share_out(work: Callable[[np.ndarray], Any], slots: np.ndarray) -> list[Any]:
        cuts = [0, *np.flatnonzero(np.diff(records.size[slots])) + 1, len(slots)]
        shares = [
            share
            for start, end in pairwise(cuts)
            for share in np.array_split(slots[start:end], max(1, min(threads, (end - start) // _SMALLEST_SHARE)))
            if len(share)
        ]
        return list(pool.map(work, shares))

    with ThreadPoolExecutor(threads) as pool:
        yield share_out


@contextmanager
def record_kernel(
    db: Database, records: Records, work: Callable[[np.ndarray], pa.Array], returns: str
) -> Iterator[Sql]:
    """A UDF of a record's slot. `work` gets slots of one size, and gives a result for each."""
    # DuckDB calls a UDF from one thread unless the table is large, so the work is shared out here.
    with (
        sharing(db, records) as share_out,
        db.kernel(lambda slots: pa.concat_arrays(share_out(work, integers(slots))), returns) as function,
    ):
        yield function
