"""What all the cursors and threads of one call share: its progress, and whether it is to stop."""

import copy
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Self, TypeVar

import duckdb

from canceis_db.engine.errors import Interrupted
from canceis_db.engine.progress import Progress

Result = TypeVar("Result")

# Seconds between two looks at whether to go on.
TICK = 0.05


class Control:
    def __init__(self, title: str = "", cluster: str | None = None) -> None:
        self.progress = Progress(title)
        self.cluster = cluster
        self.stopped = threading.Event()
        self.asked = threading.Event()
        self.final = threading.Lock()
        self.cursors: list[duckdb.DuckDBPyConnection] = []

    @classmethod
    def unwatched(cls) -> Self:
        """For work that no statement waits on."""
        control = cls()
        control.asked.set()
        return control

    def within(self) -> Self:
        """For work inside the call that stops with it, but has no part in its progress and sends nothing away."""
        inner = copy.copy(self)
        inner.progress, inner.cluster = Progress(), None
        return inner

    def check(self) -> None:
        if self.stopped.is_set():
            raise Interrupted

    @contextmanager
    def committing(self) -> Iterator[None]:
        """For what cannot be taken back: it starts only if the caller is still there, and is then seen through."""
        while not self.asked.wait(TICK):
            self.check()
        with self.final:
            self.check()
            yield

    def wait(self, future: Future[Result]) -> Result:
        while True:
            self.check()
            try:
                return future.result(TICK)
            except TimeoutError:
                if future.done():
                    return future.result()

    @contextmanager
    def interruptible(self, cursor: duckdb.DuckDBPyConnection) -> Iterator[None]:
        self.cursors.append(cursor)
        try:
            yield
        finally:
            self.cursors.remove(cursor)

    @staticmethod
    @contextmanager
    def pool(threads: int) -> Iterator[ThreadPoolExecutor]:
        """Threads for kernels. One that is still busy when the call stops touches no table, and is left to finish."""
        pool = ThreadPoolExecutor(threads)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
