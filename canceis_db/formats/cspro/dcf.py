"""A CSPro dictionary: where each item of each record stands in a line, and what its values mean."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from canceis_db.engine.database import Row
from canceis_db.engine.errors import CanceisError, listed, unknown
from canceis_db.formats.cspro.ini import as_json

_LONGEST_LINE, _MOST_DIGITS, _MOST_ITEMS = 1_000_000, 18, 50_000


@dataclass(frozen=True)
class Value:
    label: str
    # Each is a lowest and a highest code, as written.
    spans: tuple[tuple[str, str], ...]
    # MISSING, REFUSED, NOTAPPL or DEFAULT.
    special: str | None = None


@dataclass(frozen=True)
class Item:
    """One column: each occurrence of a repeating item is an item here. Items are equal if they lie alike in a line."""

    name: str
    start: int
    length: int
    # 'numeric', 'alpha', or a kind of attachment.
    content: str = "numeric"
    decimals: int = 0
    decimal_mark: bool = False
    zero_fill: bool = False
    # Of a subitem, the item that it is a part of.
    parent: str | None = None
    in_csdb: str = field(default="", compare=False)
    label: str = field(default="", compare=False)
    values: tuple[Value, ...] = field(default=(), compare=False)
    # It holds several codes side by side.
    check_box: bool = field(default=False, compare=False)

    @property
    def end(self) -> int:
        return self.start + self.length - 1

    @property
    def numeric(self) -> bool:
        return self.content == "numeric"


@dataclass(frozen=True)
class Record:
    name: str
    code: str
    # The id items of its level and of those above it, level by level.
    levels: tuple[tuple[Item, ...], ...]
    items: tuple[Item, ...]
    required: bool = field(compare=False)
    maximum: int = field(compare=False)

    @property
    def ids(self) -> list[Item]:
        return [item for level in self.levels for item in level]

    @property
    def columns(self) -> list[Item]:
        return [*self.ids, *self.items]

    @property
    def length(self) -> int:
        return max(item.end for item in self.columns)

    def refuse_attachments(self) -> None:
        for item in self.items:
            if item.content not in ("numeric", "alpha"):
                raise CanceisError(
                    f"the item {item.name} of {self.name} is of the type '{item.content}', which is not supported. "
                    "Give a copy of the dictionary that has it as alpha, or, for a .csdb file, lacks it."
                )


@dataclass(frozen=True)
class Dcf:
    # Where a line says which record it is. Its length is 0 where there is one record.
    record_type: Item
    records: tuple[Record, ...]
    text: str = field(compare=False)

    def record(self, written: str | None) -> Record:
        """By its name, or else by the code in its lines."""
        names = [record.name for record in self.records]
        if written is None and len(names) > 1:
            raise CanceisError(f"the dictionary has the records {listed(names)}. Name one: record := '{names[0]}'.")
        found = [record for record in self.records if written is None or record.name.casefold() == written.casefold()]
        found = found or [record for record in self.records if record.code == written]
        if not found:
            raise unknown("record", written, names, " in the dictionary")
        return found[0]


def parse_dcf(text: str, where: str) -> Dcf:
    """In the JSON form of CSPro 8, or the INI form before it."""
    try:
        tree = json.loads(text) if text.lstrip().startswith("{") else as_json(text)
        if tree.get("fileType", "dictionary") != "dictionary":
            raise ValueError(f"it is of the type '{tree['fileType']}'")
        return _dictionary(tree, text)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        reasons = {KeyError: f"it lacks {error}", ValueError: str(error), json.JSONDecodeError: str(error)}
        raise CanceisError(
            f"'{where}' cannot be read as a CSPro dictionary: {reasons.get(type(error), 'a part has the wrong form')}. "
            "Give the .dcf file as CSPro saves it."
        ) from None


def _dictionary(tree: Row, text: str) -> Dcf:
    place = tree.get("recordType", {})
    length = _whole(place.get("length", 0), "the length of the record type", least=0)
    kind = Item("the record type", _whole(place["start"], "its start") if length else 1, length, "alpha")
    reader = _ItemReader(tree)
    # With relative positions, the ids of every level come before any record's own items.
    ids, taken = [], kind.end
    for level in tree["levels"]:
        ids.append(tuple(reader.items(level["ids"]["items"], taken + 1)))
        taken = max([taken, *(item.end for item in ids[-1])])
    records = [
        Record(
            _name(own),
            _text(own.get("recordType", "")).strip() if length else "",
            tuple(ids[: depth + 1]),
            tuple(reader.items(own.get("items", []), taken + 1)),
            own.get("occurrences", {}).get("required", True) is True,
            _whole(own.get("occurrences", {}).get("maximum", 1), f"the maximum of {own['name']}", most=10**9),
        )
        for depth, level in enumerate(tree["levels"])
        for own in level.get("records", [])
    ]
    _check(kind, records)
    return Dcf(kind, tuple(records), text)


def _check(kind: Item, records: list[Record]) -> None:
    if not records or not all(level for record in records for level in record.levels):
        raise ValueError("it has no record, or a level with no id item")
    if min(len({r.code for r in records}), len({r.name.casefold() for r in records})) < len(records):
        raise ValueError("two records have one name or one record type")
    for record in records:
        if len(record.code) > kind.length:
            raise ValueError(f"the record type of {record.name} is longer than its field")
        if len({item.name.casefold() for item in record.columns}) < len(record.columns):
            raise ValueError(f"{record.name} has two items of one name")
        whole = sorted((i for i in (kind, *record.columns) if i.length and not i.parent), key=lambda item: item.start)
        for before, item in pairwise(whole):
            if item.start <= before.end:
                raise ValueError(f"{item.name} overlaps {before.name}, and is no subitem")


class _ItemReader:
    def __init__(self, tree: Row) -> None:
        self._defaults = tree.get("defaults", {})
        records = [own for level in tree["levels"] for own in (level["ids"], *level.get("records", []))]
        given = [item for record in records for item in record.get("items", [])]
        self._names = {_name(item).casefold() for item in given}
        # Linked value sets are written out once.
        sets = [own for item in given for own in item.get("valueSets", [])]
        self._linked = {own["link"]: own["values"] for own in sets if "link" in own and own.get("values")}
        self._count = 0

    def items(self, given: list[Row], start: int) -> Iterator[Item]:
        parents: list[Item] = []
        for own in given:
            if not own.get("subitem"):
                parents = self._occurrences(own, [_whole(own.get("start", start), f"the start of {own['name']}")])
                start = parents[-1].end + 1
                yield from parents
                continue
            if not parents:
                raise ValueError(f"the subitem {own['name']} follows no item")
            offset = own["subitemOffset"] if "subitemOffset" in own else own["start"] - parents[0].start
            offset = _whole(offset, f"the offset of {own['name']}", least=0)
            parts = self._occurrences(own, [parent.start + offset for parent in parents])
            for place, part in enumerate(parts):
                parent = parents[place * len(parents) // len(parts)]
                if part.end > parent.end:
                    raise ValueError(f"the subitem {part.name} reaches past {parent.name}")
                yield replace(part, parent=parent.name)

    def _occurrences(self, own: Row, starts: list[int]) -> list[Item]:
        title, content = _name(own), _text(own.get("contentType", "numeric"))
        length = _whole(own.get("length", 1), f"the length of {title}")
        decimals = _whole(own.get("decimals", 0), f"the decimals of {title}", least=0, most=min(length, _MOST_DIGITS))
        if content == "numeric" and length > _MOST_DIGITS:
            raise ValueError(f"the number {title} has over {_MOST_DIGITS} digits; make it alpha")
        times = _whole(own.get("occurrences", {}).get("maximum", 1), f"the occurrences of {title}")
        self._count += times * len(starts)
        if self._count > _MOST_ITEMS or starts[-1] + times * length > _LONGEST_LINE:
            raise ValueError(f"with {title}, it has over {_MOST_ITEMS:,} items or {_LONGEST_LINE:,} characters a line")
        mark, fill = (own.get(key, self._defaults.get(key)) is True for key in ("decimalMark", "zeroFill"))
        item = Item(title, starts[0], length, content, in_csdb=title, label=_label(own), values=self._values(own))
        item = replace(item, check_box=own.get("capture", {}).get("type") == "checkBox")
        if item.numeric:
            item = replace(item, decimals=decimals, decimal_mark=mark and decimals > 0, zero_fill=fill)
        if len(starts := [start + n * length for start in starts for n in range(times)]) == 1:
            return [item]
        joint = "_"
        while any(f"{title}{joint}{n + 1}".casefold() in self._names for n in range(len(starts))):
            joint += "_"
        return [
            replace(item, name=f"{title}{joint}{n}", start=start, in_csdb=f"{title}({n})", label=f"{item.label} ({n})")
            for n, start in enumerate(starts, 1)
        ]

    def _values(self, item: Row) -> tuple[Value, ...]:
        """The first value set says what is valid. The others are for tables."""
        first: Row = (item.get("valueSets") or [{}])[0]
        values = []
        for own in first.get("values") or self._linked.get(first.get("link"), []):
            spans = [pair.get("range") or [pair.get("value", "")] * 2 for pair in own.get("pairs", [])]
            special = _text(own["special"]).upper() if own.get("special") else None
            values.append(Value(_label(own), tuple((_text(a).rstrip(), _text(b).rstrip()) for a, b in spans), special))
        codes = [code.strip() for value in values for span in value.spans for code in span]
        if item.get("contentType", "numeric") == "numeric":
            for code in (code for code in codes if not re.fullmatch(r"([-+]?[0-9]{0,18}\.?[0-9]{1,18})?", code)):
                raise ValueError(f"the number {item['name']} has the value '{code[:20]}'")
        return tuple(values)


def _whole(given: Any, what: str, least: int = 1, most: int = _LONGEST_LINE) -> int:
    if type(given) is not int or not least <= given <= most:
        raise ValueError(f"{what} is not a whole number from {least} to {most:,}")
    return given


def _text(given: Any) -> str:
    if type(given) not in (str, int, float) or re.search("[\0\ud800-\udfff]", str(given)):
        raise TypeError(given)
    return str(given)


def _name(part: Row) -> str:
    if not re.fullmatch(r"[^\W_][^\n]*", title := _text(part["name"]).strip()):
        raise ValueError(f"'{title[:40]}' is no name")
    return title


def _label(part: Row) -> str:
    """In the first language."""
    return _text((part.get("labels") or [{}])[0].get("text", "")).strip()
