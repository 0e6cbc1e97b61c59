"""NumPy's and SciPy's linear algebra on one thread, so that the last digits of a result are fixed."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# The limit is the whole process's, and two callers at once could leave it set.
_ONE_CALLER = threading.Lock()


@cache
def _libraries(with_scipy: bool) -> ThreadpoolController:
    """Those loaded so far. SciPy has one of its own, and may be loaded later."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    with _ONE_CALLER, _libraries("scipy.linalg" in sys.modules).limit(limits=1):
        yield
