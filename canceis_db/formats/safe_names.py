"""Names that a format allows, for the columns, sheets and files of an export."""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import count

from canceis_db.engine.database import Database
from canceis_db.engine.errors import listed


def cut(text: str, most: int, encoding: str) -> str:
    """The whole characters that fit in so many bytes."""
    return text.encode(encoding)[:most].decode(encoding, errors="ignore")


@dataclass(frozen=True)
class Naming:
    place: str
    allows: Callable[[str], object]
    most_bytes: int
    encoding: str
    # Names that need a letter in front, and names that need something after.
    bad_start: str = "(?!)"
    reserved: str = "(?!)"

    def mended(self, title: str, ending: str = "") -> str:
        text = "".join(char if self.allows(char) else "_" for char in title)
        text = "v" * bool(re.match(self.bad_start, text)) + text
        text = cut(text, self.most_bytes - len(ending.encode(self.encoding)), self.encoding) + ending
        return self.mended(text, "_") if re.fullmatch(self.reserved, text) else text

    def names(self, db: Database, titles: Collection[str]) -> dict[str, str]:
        """A name for each title, no two alike in any case. Sound titles keep theirs, and a notice lists the rest."""
        names: dict[str, str] = {}
        taken = set()
        for title in sorted(titles, key=lambda title: self.mended(title) != title):
            tries = (self.mended(title, f"_{number}" * (number > 1)) for number in count(1))
            names[title] = next(found for found in tries if found.casefold() not in taken)
            taken.add(names[title].casefold())
        if changed := [f"{listed([title])} as '{names[title]}'" for title in titles if names[title] != title]:
            db.notices.append(f"Some names are not allowed for {self.place}, and went out so: {', '.join(changed)}.")
        return {title: names[title] for title in titles}


def _in_words(marks: str) -> Callable[[str], bool]:
    return lambda char: char in marks or unicodedata.category(char).startswith(("L", "M", "Nd"))


_SPSS_WORDS = r"(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|.*\."
_STATA_WORDS = r"_(all|b|coef|cons|n|N|pi|pred|rc|se|skip)|byte|double|float|if|in|int|long|strL|str[0-9]+|using|with"
SPSS_NAMES = Naming("SPSS variables", _in_words("_.@#$"), 64, "utf-8", r"[\W\d_]|$", _SPSS_WORDS)
STATA_NAMES = Naming("Stata variables", _in_words("_"), 32 * 4, "utf-32-le", r"[\W\d]|$", _STATA_WORDS)
SHEET_NAMES = Naming(
    "sheets", lambda char: char not in "[]:*?/\\" and char >= " ", 31 * 2, "utf-16-le", "'|$", "(?i)history|.*'"
)
FILE_NAMES = Naming("files", _in_words("_ -"), 240, "utf-8", "$", "(?i)con|prn|aux|nul|(com|lpt)[1-9]")
