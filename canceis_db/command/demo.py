"""The scripts that `canceis demo` runs, and leaves in the working directory for the user to change."""

import os
import threading
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from canceis_db.engine.sql import literal, source
from canceis_db.report.renderer import RENDERER

EXAMPLES = ("demo", "dwellings", "housing")


def demo_script(example: str) -> tuple[str, str]:
    """Its file's name, and its text, which ends with a report if one can be written."""
    script = source(f"examples/{example}")
    threading.Thread(target=_warm_up, args=[_can_report()], daemon=True).start()
    if _can_report():
        script += f"\nCALL canceis_report({literal(f'canceis_{example}.html').text});\n"
    return f"canceis_{example}.sql", script


def leave_script(file: str, script: str) -> str:
    """Say what was left where. A script that the user has changed stays."""
    path, report = Path(file), Path(file).with_suffix(".html")
    seen = f"Open {report} to see what was done." if _can_report() else "For a report, install the extra 'report'."
    try:
        # One left before the extra 'report' was installed lacks only the last call.
        ours = (script.encode(), script.rpartition("\nCALL canceis_report(")[0].encode())
        if path.exists() and path.read_bytes().replace(b"\r\n", b"\n") not in ours:
            return f"{seen}\nYour {path} differs from the script that ran, and was left as it is."
        path.write_text(script, encoding="utf-8")
    except OSError as error:
        return f"The script could not be left here: {error.strerror}."
    return f"{seen}\nChange {path}, and run it with: canceis run {path} --db census.duckdb"


def _can_report() -> bool:
    return all(map(find_spec, ("altair", "vl_convert", "jinja2"))) and os.access(".", os.W_OK)


def _warm_up(charts: bool) -> None:
    """numba and the chart renderer each take a second to start, which they can spend while the census is loaded."""
    import_module("canceis_db.methods.nim.levels")
    if charts:
        RENDERER.start()
        import_module("canceis_db.report.page")
