"""The product's own error, and the wording that its messages share."""

import difflib
import importlib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from types import ModuleType

import duckdb

TOO_LATE = "interrupted as it committed, so it was completed."
# A password may hold any character, so it is taken to run to the last @, or from password= to the end.
_AFTER_USER = r"""(?:[:;][/\\]+|//)[^:/\\\n]*:|(?:^|['"])(?![a-z]:[/\\])[a-z][\w.%@/-]*:(?![/\\]{2}|/\w+:|[\s:])"""
_PASSWORD_KEY = (
    "".join(f"(?:{letter}|%{ord(letter):x})" for letter in "password")
    + r"|(?:^|[;:?&'])\s*\w*(?:pwd|secret|token|passphrase)"
)
_PASSWORDS = [
    re.compile(form, re.IGNORECASE | re.DOTALL)
    for form in (rf"(?:{_AFTER_USER})(.*)@", rf"(?:{_PASSWORD_KEY})\s*=(.*)")
]


def _password_spans(text: str) -> list[tuple[int, int]]:
    spans = sorted(found.span(1) for form in _PASSWORDS if (found := form.search(text)))
    return [(spans[0][0], max(spans[0][1], spans[1][1]))] if spans[1:] and spans[1][0] <= spans[0][1] else spans


def passwords(text: str) -> list[str]:
    return [text[start:end] for start, end in _password_spans(text)]


def redacted(text: str) -> str:
    for start, end in reversed(_password_spans(text)):
        text = f"{text[:start]}***{text[end:]}"
    return text


class CanceisError(duckdb.Error):
    """Says what is wrong, where, and what to do."""


class Interrupted(duckdb.InterruptException):
    def __init__(self) -> None:
        super().__init__("interrupted, and nothing was changed.")


def is_interruption(error: BaseException) -> bool:
    """Ctrl-C reaches Python in one of several forms, by where DuckDB was when it came."""
    forms = r"Query interrupted$|INTERRUPT Error|: interrupted(,| as it) [^:]*$|UDF: KeyboardInterrupt"
    return isinstance(error, KeyboardInterrupt) or re.search(forms, brief(error)) is not None


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` in front of any error raised inside."""
    try:
        yield
    except duckdb.InterruptException:
        raise
    except duckdb.Error as error:
        raise CanceisError(f"{where}: {brief(error)}") from error


def brief(error: BaseException) -> str:
    """An error without DuckDB's excerpt of the statement, which would show SQL that the user did not write."""
    return re.split(r"\n+LINE \d+:", str(error))[0].strip()


def listed(names: Iterable[object], most: int = 12) -> str:
    shown = [f"'{name}'" for name in islice(names, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def unknown(what: str, name: object, known: Iterable[str], where: str = "", remedy: str = "") -> CanceisError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = {option.casefold(): option for option in islice(known, 20_000)}
    close = difflib.get_close_matches(str(name).casefold(), names, n=1, cutoff=0.5)
    if close:
        hint = f"Did you mean '{names[close[0]]}'?"
    elif names:
        hint = f"Choose from {listed(names.values())}."
    else:
        hint = "There is none yet."
    return CanceisError(f"unknown {what} '{name}'{where}. {hint} {remedy}".strip())


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a dependency that comes with an extra."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        raise CanceisError(
            f"{purpose} needs {module}, which did not load ({error}). Install the extra '{extra}': "
            f'pip install ".[{extra}]" in the folder of canceis-db.'
        ) from error
