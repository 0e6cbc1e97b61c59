"""Work sent to an existing Dask scheduler. All that a worker needs travels with the work, so it reads no disk."""

import pickle
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from canceis_db.errors import CanceisError, optional
from canceis_db.version import __version__

_CONNECT_SECONDS = 5


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        threads = client.nthreads()
        self.workers, self.threads = len(threads), sum(threads.values())

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """A future for `work` on each item."""
        with warnings.catch_warnings():
            # The scheduler holds the work, and not a worker, so that it outlives any of them.
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"canceis-{uuid.uuid4().hex}"
            held = self._client.submit(_unpack, __version__, pickle.dumps(work), key=key)
        return [_Remote(self._client.submit(_do, held, item, key=f"{key}-{n}")) for n, item in enumerate(items)]


class _Remote:
    """A future whose failures are ours."""

    def __init__(self, future: Any) -> None:
        self._future = future

    def done(self) -> bool:
        return self._future.done()

    def result(self, timeout: float | None = None) -> Any:
        try:
            return self._future.result(timeout)
        except (TimeoutError, CanceisError):
            raise
        except (Exception, CancelledError) as error:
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
    with client:
        cluster = Cluster(client)
        if not cluster.workers:
            raise CanceisError(f"the scheduler at '{address}' has no worker. Start one with `dask worker {address}`.")
        yield cluster


def _unpack(version: str, work: bytes) -> Any:
    if version != __version__:
        raise CanceisError(f"a worker has canceis-db {__version__}, and this is {version}. Install the same on all.")
    return pickle.loads(work)


def _do(work: Callable[[Any], Any], item: Any) -> Any:
    return work(item)
