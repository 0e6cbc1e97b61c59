"""How far a call has come, the seconds of each of its phases, and the bar that shows it."""

import shutil
import sys
import time
from collections import defaultdict
from collections.abc import Mapping

_WIDTH = 20


class Progress:
    """A call passes through phases. Each is expected to take a share of the time, which gives the time left."""

    def __init__(self, title: str = "") -> None:
        self.title = title
        self.seconds: dict[str, float] = defaultdict(float)
        self._shares: Mapping[str, float] = {}
        self._started = self._since = time.perf_counter()
        self._phase, self._within, self._reached = "plan", 0.0, 0.0
        self._drawn = 0

    def expect(self, **shares: float) -> None:
        """Name the phases to come, in order, with their usual shares of the time."""
        self._shares = shares

    def begin(self, phase: str) -> None:
        """End the phase that is running."""
        now = time.perf_counter()
        self.seconds[self._phase] += now - self._since
        self._phase, self._since, self._within = phase, now, 0.0

    def advance(self, share: float) -> None:
        """Say how much of the running phase is done."""
        self._within = share

    def line(self, statement: float) -> str:
        """`statement` is how much of the running statement is done, which stands in where a phase does not say."""
        phase, shares = self._phase, self._shares or {self._phase: 1}
        if phase in shares:
            done = sum(list(shares.values())[: list(shares).index(phase)])
            within = self._within or 0.5 * statement
            self._reached = max(self._reached, (done + shares[phase] * within) / sum(shares.values()))
        reached, elapsed = self._reached, time.perf_counter() - self._started
        left = f"about {_duration(elapsed / reached - elapsed)} left" if reached > 0.01 else _duration(elapsed)
        return f"[{'#' * int(_WIDTH * reached):.<{_WIDTH}}] {reached:4.0%}, {left}: {self.title}, {phase}"

    def draw(self, statement: float) -> None:
        line = self.line(statement)[: shutil.get_terminal_size().columns - 1]
        print(f"\r{line:{self._drawn}}", end="", file=sys.stderr, flush=True)
        self._drawn = len(line)

    def clear(self) -> None:
        if self._drawn:
            print(f"\r{'':{self._drawn}}\r", end="", file=sys.stderr, flush=True)
            self._drawn = 0


def is_watched() -> bool:
    """Standard error is a terminal or a notebook's cell."""
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))


def _duration(seconds: float) -> str:
    return f"{max(1, seconds):.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
