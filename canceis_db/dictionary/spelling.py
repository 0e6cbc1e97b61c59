"""An accent may be part of its letter or follow it, as macOS writes it. Both spell the same word."""

import unicodedata

# The marks that can follow a letter, which \w does not match.
MARKS = "".join(mark for mark in map(chr, range(0x300, 0x3100)) if unicodedata.category(mark).startswith("M"))


def composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def folded(text: str) -> str:
    """The same for every case and spelling of a name or a label."""
    return text.lower() if text.isascii() else composed(unicodedata.normalize("NFD", text).casefold())
