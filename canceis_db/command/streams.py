"""The command's output, where it goes to a pipe or a file."""

import io
import sys
from typing import Any


class _Pipe(io.FileIO):
    """A reader that leaves early, as `head` does, must not stop a script halfway."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            continue
        if stream.isatty():
            stream.reconfigure(errors="replace")
        else:
            # UTF-8, since a Windows code page would lose the box characters and most alphabets.
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            setattr(sys, name, io.TextIOWrapper(pipe, "utf-8", "replace", line_buffering=True))
