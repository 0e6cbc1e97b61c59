"""What a reader is told, and what it gives back."""

from dataclasses import dataclass, field, fields

from canceis_db.dictionary.spelling import folded
from canceis_db.engine.database import Row
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql
from canceis_db.formats.text.spellings import NO_ANSWER


@dataclass(frozen=True)
class Options:
    """The arguments of canceis_load that say how to read a source."""

    keys: list[str] = field(default_factory=list)
    query: str | None = None
    encoding: str | None = None
    columns: list[str] | None = None
    decimal: str | None = None
    missing: list[str] | None = None
    types: dict[str, str] | None = None
    sheet: str | None = None
    layout: str | None = None
    headings: int | None = None
    quotes: bool | None = None
    dictionary: str | None = None
    record: str | None = None
    # The keys as they were given, for a source that has its own.
    unit: list[str] | None = None
    member: list[str] | None = None
    # Text is not typed.
    as_written: bool = False

    @property
    def no_answer(self) -> list[str]:
        return [word.lower() for word in (NO_ANSWER if self.missing is None else self.missing)]

    def is_key(self, column: str) -> bool:
        return folded(column) in map(folded, self.keys)

    def allow(self, source: str, *names: str) -> None:
        """Refuse an argument that this kind of source would ignore."""
        names += ("unit", "member")
        for option in fields(self):
            if option.default is None and option.name not in names and getattr(self, option.name) is not None:
                raise CanceisError(f"{option.name} does not apply to {source}. Leave it out.")


@dataclass(frozen=True)
class Source:
    query: Sql
    # For each column with cells that do not fit its type: their rows, numbered in `_canceis_row`, with the text
    # of the cell as `_canceis_text`.
    unparsed: dict[str, Sql] = field(default_factory=dict)
    # Rows for spec.file_labels, less the table's name.
    labels: list[Row] = field(default_factory=list)
    variable_labels: dict[str, str] = field(default_factory=dict)
    # The columns whose numbers have lost digits to 32 bits.
    single_precision: list[str] = field(default_factory=list)
    # The rows are already in the table that the reader was offered.
    stored: bool = False
    # Of a CSPro file: its keys, and its rows for spec.classes and spec.cspro_files, less the table's name.
    unit: list[str] | None = None
    member: list[str] | None = None
    classes: list[Row] = field(default_factory=list)
    origin: Row | None = None
