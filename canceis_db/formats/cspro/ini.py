"""A dictionary in the INI form of CSPro 7 and before, as the tree that version 8 writes in JSON."""

import re
from collections.abc import Iterator

from canceis_db.engine.database import Row

Section = list[tuple[str, str]]
_CODE = r"""'[^']*'|"[^"]*"|[^\s:;'"]+"""


def as_json(text: str) -> Row:
    sections = list(_sections(text))
    if "dictionary" not in dict(sections):
        raise ValueError("it is not JSON, and has no [Dictionary]")
    tree: Row = {"levels": []}
    items: list[Row] = []
    for title, pairs in sections:
        given = dict(reversed(pairs))
        if title == "dictionary":
            start, length = _whole(given, "RecordTypeStart", 1), _whole(given, "RecordTypeLen", 0)
            tree["recordType"] = {"start": start, "length": length}
        elif title == "level":
            tree["levels"].append({"records": []})
        elif title == "iditems":
            tree["levels"][-1]["ids"] = {"items": (items := [])}
        elif title == "record":
            occurrences = {"required": _yes(given, "required", "yes"), "maximum": _whole(given, "MaxRecords", 1)}
            record = _named(given) | {"recordType": _unquoted(given.get("recordtypevalue", ""))}
            tree["levels"][-1]["records"].append(record | {"occurrences": occurrences, "items": (items := [])})
        elif title == "item":
            items.append(_item(given))
        elif title == "valueset":
            link = {"link": given["link"]} if "link" in given else {}
            items[-1]["valueSets"].append(link | {"values": _values(pairs)})
    return tree


def _sections(text: str) -> Iterator[tuple[str, Section]]:
    _, *parts = re.split(r"(?m)^[ \t]*\[(\w+)\][ \t]*$", text)
    for title, body in zip(parts[::2], parts[1::2], strict=True):
        lines = (line.partition("=") for line in body.split("\n") if "=" in line)
        yield title.lower(), [(key.strip().lower(), value.strip()) for key, _, value in lines]


def _item(given: dict[str, str]) -> Row:
    return _named(given) | {
        "start": _whole(given, "Start"),
        "length": _whole(given, "Len"),
        "contentType": given.get("datatype", "numeric").lower(),
        "subitem": given.get("itemtype", "").lower() == "subitem",
        "occurrences": {"maximum": _whole(given, "Occurrences", 1)},
        "decimals": _whole(given, "Decimal", 0),
        "decimalMark": _yes(given, "decimalchar"),
        "zeroFill": _yes(given, "zerofill"),
        "capture": {"type": "checkBox"} if given.get("capturetype", "").lower() == "checkbox" else {},
        "valueSets": [],
    }


def _values(pairs: Section) -> list[Row]:
    """A line is as Value=1 3:5;label, and a special one is followed by Name=MISSING,Special."""
    values: list[Row] = []
    for key, text in pairs:
        if key == "value":
            found = re.fullmatch(r"""((?:'[^']*'|"[^"]*"|[^;'"])*)(?:;(.*))?""", text)
            if not found:
                raise ValueError(f"a quote is not closed in Value={text[:40]}")
            spans = re.findall(rf"({_CODE})(?:\s*:\s*({_CODE}))?", found[1])
            ranges = [{"range": [_unquoted(low), _unquoted(high or low)]} for low, high in spans]
            values.append({"labels": _labels(found[2] or ""), "pairs": ranges})
        elif key == "name" and values and text.lower().endswith(",special"):
            values[-1]["special"] = text.partition(",")[0]
    return values


def _named(given: dict[str, str]) -> Row:
    return {"name": given["name"], "labels": _labels(given.get("label", ""))}


def _labels(text: str) -> list[Row]:
    return [{"text": own} for own in text.split("|")]


def _unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch("'.*'|\".*\"", text) else text


def _yes(given: dict[str, str], key: str, default: str = "no") -> bool:
    return given.get(key, default).lower() == "yes"


def _whole(given: dict[str, str], key: str, default: int | None = None) -> int:
    if not re.fullmatch("[0-9]{1,9}", text := given.get(key.lower(), str(default))):
        raise ValueError(f"{given.get('name', 'a part')} has no whole number for {key}")
    return int(text)
