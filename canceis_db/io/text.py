"""The one place where the bytes of a text file become text."""

import codecs
import re
from pathlib import Path

from canceis_db.errors import CanceisError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_path(text: str) -> bool:
    """A table has a | or a tab; a path has neither."""
    return re.fullmatch(r"[^|\t\n]+\.[A-Za-z]\w{0,4}", text.strip()) is not None


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes show; UTF-8 if they show none."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) > 1 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decode(data: bytes, where: str) -> str:
    try:
        return re.sub(r"\r\n?", "\n", data.decode(encoding_of(data)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise CanceisError(f"{where}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None


def read_text(path: str) -> str:
    try:
        return decode(Path(path).read_bytes(), path)
    except OSError as error:
        raise CanceisError(f"cannot read '{path}': {error.strerror}. Check the path.") from None
