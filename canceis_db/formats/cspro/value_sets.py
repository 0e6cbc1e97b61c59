"""What an item's value set says of its variable: codes or a range, and missing values."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from canceis_db.dictionary.spelling import folded
from canceis_db.engine.database import Row
from canceis_db.engine.values import value_text
from canceis_db.formats.cspro.dcf import Item, Value

# Ranges are spelt out as codes up to this many, or the smaller number if they leave no gap.
_MOST_CODES, _MOST_UNBROKEN = 2000, 50
_OPEN_ENDED = re.compile(r"\+|\b(and|or) (over|more|above|older|later)\b", re.IGNORECASE)
# In English, French, Spanish and Portuguese.
_NO_ANSWER = re.compile(
    r"\b(unknown|missing|refused|dk|ns[pr]?|n[rd]|inconnue?|manquant|ignorad[oa]"
    r"|(don.?t|not) know\w*|(ne|no|não) sa[ib]\w+"
    r"|(not|no|non|não|sin|sem) (report|stated|answer|resp|répon|d[eé]clar|sp[eé]cif|especif|inform|ap+lic)\w*)\b",
    re.IGNORECASE,
)


class Span(NamedTuple):
    low: float
    high: float
    label: str

    @property
    def size(self) -> float:
        return self.high - self.low + 1

    @property
    def counts(self) -> bool:
        """Its label is its number, as in '3 rooms' or '10+'."""
        found = re.match("[0-9]+", self.label)
        return found is not None and float(found[0]) == self.low

    @property
    def no_answer(self) -> bool:
        return _NO_ANSWER.search(self.label) is not None or (self.nines and not self.label)

    @property
    def nines(self) -> bool:
        return self.low > 0 and not value_text(self.low).strip("9.")


def described(item: Item, is_id: bool) -> Iterator[Row]:
    """Rows for spec.file_labels, less the table's name."""
    seen = set()
    for role, code, label in _numbers(item, is_id) if item.numeric else _texts(item):
        if (key := (role if role in ("min", "max", "skipped") else "", code * (role != "skipped"))) not in seen:
            seen.add(key)
            yield {"variable": item.name, "value": code, "label": label or None, "role": role}


def taken_for_missing(item: Item, rows: list[Row]) -> list[str]:
    """The labels that may be of answers, and are missing in `rows` only since a quantity has no place for them."""
    missing = {row["value"] for row in rows if row["role"] == "missing"}
    spans = [span for value in item.values if item.numeric and not value.special for span in _spans(value)]
    return [
        span.label or value_text(span.low) for span in spans if value_text(span.low) in missing and not span.no_answer
    ]


def groups(item: Item, rows: list[Row]) -> dict[str, list[str]]:
    """The labels that stand for several of the codes in `rows`, each with those codes."""
    codes, found = [row["value"] for row in rows if row["role"] == "code"], {}
    for value in (value for value in item.values if value.label and not value.special):
        if item.numeric:
            spans = _spans(value)
            own = [code for code in codes if any(low <= float(code) <= high for low, high, _ in spans)]
        else:
            own = [code for code in codes if (code, code) in value.spans]
        if len(own) > 1:
            found[folded(value.label)] = value.label, own
    return dict(found.values())


def not_applicable(item: Item) -> str | None:
    """The code that a skipped question has, where that is no blank."""
    return next((low for v in item.values if v.special == "NOTAPPL" for low, _ in v.spans if low.strip()), None)


def _skip_code(item: Item) -> str:
    code = not_applicable(item)
    return value_text(float(code)) if code and item.numeric else code or ""


def _texts(item: Item) -> Iterator[tuple[str, str, str]]:
    yield from _specials(item)
    codes = [(low, v.label) for v in item.values if v.special in (None, "NOTAPPL") for low, _ in v.spans if low]
    ranged = any(low != high for value in item.values for low, high in value.spans)
    if item.check_box or ranged or all(value.special for value in item.values):
        yield from (("label", code, label) for code, label in codes)
    else:
        yield from _with_own_labels(codes)


def _numbers(item: Item, is_id: bool) -> Iterator[tuple[str, str, str]]:
    yield from _specials(item)
    spans = sorted(span for value in item.values if not value.special for span in _spans(value))
    skipped = [span for value in item.values if value.special == "NOTAPPL" for span in _spans(value)]
    if spans and not _is_quantity(item, spans):
        codes = [(s.low + n, s.label) for s in spans + skipped for n in range(int(min(s.size, _MOST_CODES)))]
        yield from _with_own_labels([(value_text(code), label) for code, label in codes])
        return
    yield from (("missing", value_text(span.low), span.label) for span in skipped)
    if spans:
        low, high = (spans[0].low, max(span.high for span in spans)) if is_id else _bounds(spans)
        yield from (("min", value_text(low), ""), ("max", value_text(high), ""))
        for span in (span for span in spans if span.size == 1):
            yield "label" if low <= span.low <= high else "missing", value_text(span.low), span.label


def _specials(item: Item) -> Iterator[tuple[str, str, str]]:
    for value in item.values:
        if value.special == "NOTAPPL" or (not value.special and any(not low.strip() for low, _ in value.spans)):
            yield "skipped", _skip_code(item), value.label
        elif value.special and item.numeric:
            for span in _spans(value):
                codes = (span.low + n for n in range(int(min(span.size, _MOST_CODES))))
                yield from (("missing", value_text(code), value.label) for code in codes)
        elif value.special:
            yield from (("missing", low, value.label) for low, _ in value.spans if low)


def _spans(value: Value) -> list[Span]:
    given = [sorted((float(low), float(high.strip() or low))) for low, high in value.spans if low.strip()]
    return [Span(low, high, value.label) for low, high in given]


def _is_quantity(item: Item, spans: list[Span]) -> bool:
    """CSPro does not say. A range of ages is one, and ranges such as 21 to 27 for Africa are codes."""
    ranges, size = [span for span in spans if span.size > 1], sum(span.size for span in spans)
    if (item.decimals and ranges) or size > _MOST_CODES:
        return True
    others = [
        s for s in spans if s.size == 1 and s.low and not (s.no_answer or s.counts or _OPEN_ENDED.search(s.label))
    ]
    if not others and (len(ranges) == 1 or 2 * sum(span.counts for span in spans) > max(len(spans), 4)):
        return True
    unbroken = all(after.low <= before.high + 1 for before, after in pairwise(ranges))
    return unbroken and len(others) < 7 and sum(span.size for span in ranges) > _MOST_UNBROKEN


def _bounds(spans: list[Span]) -> tuple[float, float]:
    """The ranges, and the single values that go on from them. The 999 after 0 to 998 is no amount."""
    amounts = [span for span in spans if span.size > 1 or span.counts or _OPEN_ENDED.search(span.label)] or spans
    low, high = amounts[0].low, max(span.high for span in amounts)
    for span in spans:
        if high < span.low <= high + 1 and not (span.no_answer or span.nines):
            high = span.low
    for span in reversed(spans):
        # 0 for "none" is an amount, and -1 for "unknown" is not.
        if 0 <= span.low < low and not span.no_answer and span.low in (0, low - 1):
            low = span.low
    return low, high


def _with_own_labels(codes: list[tuple[str, str]]) -> Iterator[tuple[str, str, str]]:
    """A rule names a code by its label, so one that several share gets each code after it."""
    labels = dict(reversed(codes))
    uses = Counter(folded(label) for label in labels.values())
    for code, label in reversed(labels.items()):
        own = label if label and uses[folded(label)] == 1 else f"{label} {code}".strip()
        while own != label and uses[folded(own)]:
            own += "_"
        uses[folded(own)] += own != label
        yield "code", code, own
