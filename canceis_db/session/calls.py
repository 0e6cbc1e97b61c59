"""One call of a procedure: it runs on a thread of its own, for as long as the caller's statement waits for it.

DuckDB tells a UDF nothing when its statement is interrupted. So the procedure's macro asks for the answer again and
again, and a call that nobody asks after is stopped. It commits only while it is being asked. Ctrl-C does not even
reach a statement that one of DuckDB's own threads is running, so that is heard from the signal.
"""

import signal
import sys
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from types import FrameType
from typing import Any, Generic

import duckdb

from canceis_db.engine.control import TICK, Control, Result
from canceis_db.engine.progress import is_watched

# Counted in ticks, not seconds, so that a process that was suspended does not give up its call.
_UNASKED_TICKS = 12
_TICKS_BEFORE_BAR = 10
# How long a stopped call is given to roll back before the caller goes on without it.
_GRACE = 1.0
_running: weakref.WeakSet[threading.Event] = weakref.WeakSet()


class Call(Generic[Result]):
    def __init__(self, control: Control, work: Callable[[], Result]) -> None:
        self.control = control
        self.outcome: Future[Result] = Future()
        self._done = threading.Event()
        self._asks = 0
        _running.add(control.stopped)
        self._thread = threading.Thread(target=self._run, args=[work], name="canceis call")
        self._watcher = threading.Thread(target=self._watch, name="canceis watcher", daemon=True)
        self._thread.start()
        self._watcher.start()

    def ask(self) -> bool:
        """Wait a moment, and say whether the call has ended."""
        self._asks += 1
        self.control.asked.set()
        try:
            if not self._done.wait(TICK):
                return False
        finally:
            self.control.asked.clear()
        self._watcher.join()
        return True

    def stop(self) -> bool:
        """Say whether it has ended within the grace."""
        self.control.stopped.set()
        with self.control.final:
            pass
        return self._done.wait(_GRACE)

    def _run(self, work: Callable[[], Any]) -> None:
        try:
            self.outcome.set_result(work())
        except BaseException as error:
            self.outcome.set_exception(error)
        finally:
            _running.discard(self.control.stopped)
            self._done.set()

    def _watch(self) -> None:
        control, shown = self.control, is_watched()
        ticks = unasked = asks = 0
        while not self._done.wait(TICK):
            ticks += 1
            unasked = 0 if control.asked.is_set() or asks != self._asks else unasked + 1
            asks = self._asks
            if unasked >= _UNASKED_TICKS:
                control.stopped.set()
            with suppress(duckdb.Error, IndexError):  # a cursor may close meanwhile
                if control.stopped.is_set():
                    control.progress.clear()
                    for cursor in () if control.final.locked() else list(control.cursors):
                        cursor.interrupt()
                elif shown and ticks >= _TICKS_BEFORE_BAR and ticks % 4 == 0:
                    control.progress.draw(max(0, control.cursors[0].query_progress()) / 100)
        control.progress.clear()


class _CtrlC:
    """Stops the running calls if the handler that was there before raises."""

    def __init__(self, previous: Callable[[int, FrameType | None], Any]) -> None:
        self._previous = previous

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self._previous(number, frame)
        except BaseException:
            for stopped in list(_running):
                stopped.set()
            raise


def hear_ctrl_c(*_: object) -> None:
    previous = signal.getsignal(signal.SIGINT)
    if (
        threading.current_thread() is threading.main_thread()
        and callable(previous)
        and not isinstance(previous, _CtrlC)
    ):
        signal.signal(signal.SIGINT, _CtrlC(previous))
    # A notebook puts its own handler back for each cell.
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    if shell and hear_ctrl_c not in shell.events.callbacks["pre_run_cell"]:
        shell.events.register("pre_run_cell", hear_ctrl_c)
