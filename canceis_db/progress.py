"""A progress bar on a terminal. It is silent when standard error is piped."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")
_WIDTH = 24


def progress(items: Sequence[Item], title: str) -> Iterator[Item]:
    shown, start = sys.stderr.isatty() or "ipykernel" in sys.modules, time.monotonic()
    for done, item in enumerate(items):
        if shown:
            filled = _WIDTH * done // len(items)
            left = f", {(time.monotonic() - start) / done * (len(items) - done):,.0f} s left" if done else ""
            bar = f"{title} [{'#' * filled}{'.' * (_WIDTH - filled)}] {done} of {len(items)}{left}"
            print(f"\r{bar}   ", end="", file=sys.stderr, flush=True)
        yield item
    if shown:
        print("\r" + " " * (len(title) + _WIDTH + 40), end="\r", file=sys.stderr, flush=True)
