"""Work sent to an existing Dask scheduler. All that a worker needs travels with the work, so it reads no disk."""

import asyncio
import pickle
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from canceis_db.engine.errors import CanceisError, optional
from canceis_db.engine.version import __version__

_CONNECT_SECONDS = 5
# How long a step waits for a worker to come back, and how often it asks.
_PATIENCE_SECONDS, _POLL_SECONDS = 60, 1


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        with _failures():
            threads = client.nthreads()
        self.idle = not threads
        self.workers, self.threads = max(1, len(threads)), max(1, sum(threads.values()))
        # Seconds spent waiting, and not by the clock, so that a process that was suspended does not give up.
        self._deserted = 0.0

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """A future for `work` on each item."""
        key, packed = f"canceis-{uuid.uuid4().hex}", pickle.dumps(work)
        with warnings.catch_warnings(), _failures():
            # The scheduler holds the work, and not a worker, so that it outlives any of them.
            warnings.filterwarnings("ignore", "Sending large graph")
            held = self._client.submit(_unpack, __version__, packed, key=key)
            futures = [self._client.submit(_do, held, item, key=f"{key}-{n}") for n, item in enumerate(items)]
        return [_Remote(future, self) for future in futures]

    def watch(self, ended: threading.Event) -> None:
        """On a thread of its own, since a scheduler that hangs never answers."""
        while not ended.wait(_POLL_SECONDS):
            with suppress(CanceisError), _failures():
                if self._client.nthreads():
                    self._deserted = 0

    def waited(self, seconds: float) -> None:
        self._deserted += seconds
        if self._deserted > _PATIENCE_SECONDS:
            raise CanceisError(
                f"the cluster has had no worker, or its scheduler has not answered, for {_PATIENCE_SECONDS} seconds. "
                "Nothing was changed. Start them again and rerun the step, or leave the cluster out."
            )


class _Remote:
    """A future whose failures are ours."""

    def __init__(self, future: Any, cluster: Cluster) -> None:
        self._future, self._cluster = future, cluster
        self._fetched: Future[Any] | None = None

    def done(self) -> bool:
        return self._fetched.done() if self._fetched else self._future.done()

    def result(self, timeout: float) -> Any:
        # Dask's own timeout does not cover the fetch, which waits for ever if the worker with the result has died.
        if self._fetched is None:
            self._fetched = Future()
            threading.Thread(target=self._fetch, args=[self._fetched], daemon=True).start()
        try:
            return self._fetched.result(timeout)
        except TimeoutError:
            self._cluster.waited(timeout)
            raise

    def _fetch(self, fetched: Future[Any]) -> None:
        try:
            with _failures():
                fetched.set_result(self._future.result())
        except CanceisError as error:
            fetched.set_exception(error)


@contextmanager
def _failures() -> Iterator[None]:
    try:
        yield
    except CanceisError:
        raise
    except (Exception, asyncio.CancelledError) as error:
        raise CanceisError(
            f"the cluster failed ({type(error).__name__}: {error}). Check that the scheduler is up, and that each "
            "worker has this version of canceis-db and enough memory. Nothing was changed."
        ) from error


@contextmanager
def reach(address: str) -> Iterator[Cluster]:
    distributed = optional("distributed", "cluster", "a cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise CanceisError(
            f"no Dask scheduler answers at '{address}' ({error}). Give the address that `dask scheduler` prints, "
            "such as tcp://10.0.0.5:8786, or leave the cluster out. For tls://, both ends need Dask's TLS settings."
        ) from None
    ended = threading.Event()
    try:
        cluster = Cluster(client)
        threading.Thread(target=cluster.watch, args=[ended], name="canceis cluster", daemon=True).start()
        yield cluster
    finally:
        ended.set()
        with suppress(OSError):  # a scheduler that hangs
            client.close(timeout=_CONNECT_SECONDS)


def _unpack(version: str, work: bytes) -> Any:
    if version != __version__:
        raise CanceisError(f"a worker has canceis-db {__version__}, and this is {version}. Install the same on all.")
    return pickle.loads(work)


def _do(work: Callable[[Any], Any], item: Any) -> Any:
    return work(item)
