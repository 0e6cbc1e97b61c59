"""Turns charts into SVG in a process of its own, since the renderer aborts where memory is limited.

The process is kept for the next report, as it takes a second to start. It ends when its input does.
"""

import atexit
import json
import os
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from canceis_db.engine.control import TICK, Control

_SECONDS_PER_CHART = 30
_PROGRAM = """
import json, sys
if sys.platform != "win32":
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
sys.path[:] = sys.argv[1:]
import vl_convert
vl_convert.vegalite_to_svg({"mark": "bar"})
for line in sys.stdin:
    print(json.dumps(vl_convert.vegalite_to_svg(json.loads(line))), flush=True)
"""


class Renderer:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._process: subprocess.Popen[bytes] | None = None
        self._parent = 0

    def start(self) -> None:
        """Let it get ready while other work is done."""
        with self._lock, suppress(OSError):
            if self._process is None or self._parent != os.getpid() or self._process.poll() is not None:
                self._process, self._parent = None, os.getpid()
                self._process = subprocess.Popen(
                    [sys.executable, "-I", "-c", _PROGRAM, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,  # out of the reach of Ctrl-C
                )

    def svg(self, chart: dict[str, Any], control: Control) -> str | None:
        """None if the process died, or took too long."""
        drawn: Future[str | None] = Future()
        with self._lock:
            self.start()
            try:
                threading.Thread(target=self._ask, args=[self._process, chart, drawn], daemon=True).start()
                for _ in range(round(_SECONDS_PER_CHART / TICK)):
                    control.check()
                    with suppress(TimeoutError):
                        return drawn.result(TICK)
                return None
            finally:
                if not drawn.done() or drawn.result() is None:
                    self.stop()

    def stop(self) -> None:
        process, self._process = self._process, None
        if process and self._parent == os.getpid():
            process.kill()
            with suppress(OSError, ValueError), process:
                pass

    @staticmethod
    def _ask(process: subprocess.Popen[bytes] | None, chart: dict[str, Any], drawn: Future[str | None]) -> None:
        svg = None
        with suppress(OSError, ValueError):
            if process and process.stdin and process.stdout:
                process.stdin.write(f"{json.dumps(chart)}\n".encode())
                process.stdin.flush()
                svg = json.loads(process.stdout.readline())
        drawn.set_result(svg)


RENDERER = Renderer()
atexit.register(RENDERER.stop)
