"""The one place where the bytes of a text file become text."""

import codecs
import gzip
import io
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

from canceis_db.engine.errors import CanceisError

_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}


def is_path(text: str) -> bool:
    """A table has a | or a tab; a path has neither."""
    return re.fullmatch(r"[^|\t\n]+\.[A-Za-z]\w{0,4}", text.strip()) is not None


def encoding_of(start: bytes, given: str | None = None) -> str:
    """The encoding that a file's first bytes show; else the one given; else UTF-8."""
    for encoding, marks in _MARKS.items():
        if start.startswith(marks):
            return encoding
    if len(start) > 1 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        return codecs.lookup(given).name if given and not start.startswith(codecs.BOM_UTF8) else "utf-8-sig"
    except LookupError:
        raise CanceisError(f"'{given}' is no encoding. Give one such as 'cp1252' or 'latin-1'.") from None


def undecodable(where: str) -> CanceisError:
    return CanceisError(
        f"{where}: the text is not UTF-8. Save it so, or give its code page, as in encoding := 'cp1252' "
        "(for a script, --encoding cp1252)."
    )


def decode(data: bytes, where: str, encoding: str | None = None) -> str:
    try:
        return re.sub(r"\r\n?", "\n", data.decode(encoding_of(data, encoding)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise undecodable(f"{where}, line {line}") from None


def read_text(path: str, encoding: str | None = None) -> str:
    try:
        return decode(Path(path).read_bytes(), path, encoding)
    except OSError as error:
        raise CanceisError(f"cannot read '{path}': {error.strerror}. Check the path.") from None


def needs_code_page(path: str) -> bool:
    with open_text(path, None, errors="replace") as text:
        return "\ufffd" in text.read()


@contextmanager
def open_text(file: str, encoding: str | None, errors: str = "strict") -> Iterator[TextIO]:
    try:
        with gzip.open(file) if file.lower().endswith(".gz") else Path(file).open("rb") as binary:
            yield io.TextIOWrapper(binary, encoding_of(binary.peek(4), encoding), errors)
    except UnicodeDecodeError:
        raise undecodable(f"'{file}'") from None
    except (OSError, EOFError, zlib.error) as error:
        raise CanceisError(f"cannot read '{file}': {error}. Check the file.") from None


@contextmanager
def plain_copy(file: str, encoding: str | None) -> Iterator[str]:
    """The file as UTF-8, with one kind of line end, and nothing on lines that had only spaces."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.txt")
        with open_text(file, encoding) as text, copy.open("w", encoding="utf-8", newline="") as target:
            while block := text.read(1 << 22) + text.readline():
                # Far quicker than a pattern that begins with ^.
                target.write(re.sub(r"\n +(?=\n|\Z)", "\n", "\n" + block)[1:])
        yield str(copy)


class Style(NamedTuple):
    """How a text file is written. By default as Windows programs expect it."""

    encoding: str = "utf-8"
    # It begins with a byte-order mark.
    marked: bool = True
    line_end: str = "\r\n"


def style_of(file: str, encoding: str | None) -> Style:
    with open_text(file, encoding) as text:
        start = text.buffer.peek(4)  # type: ignore[attr-defined]
        text.readline()
        ends = text.newlines if isinstance(text.newlines, str) else Style().line_end
    own = encoding_of(start, encoding).removesuffix("-sig")
    if own in _MARKS:
        return Style(f"{own}-{'le' if start.startswith(_MARKS[own][0]) else 'be'}", True, ends)
    return Style(own, start.startswith(codecs.BOM_UTF8), ends)
