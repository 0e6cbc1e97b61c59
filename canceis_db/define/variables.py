"""The procedures that describe variables and their classes."""

import json
from collections import Counter, defaultdict
from dataclasses import asdict, dataclass, replace
from typing import Literal

from canceis_db.define.edits import define_skip, edits_resting_on, recompile
from canceis_db.define.file_labels import with_file_labels
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.distances import distance_table
from canceis_db.dictionary.spelling import composed, folded
from canceis_db.dictionary.variables import Description, Variable
from canceis_db.edits.parameters import with_values
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, listed, located
from canceis_db.engine.procedure import Positive, Scalar, SqlText, Topic, procedure
from canceis_db.engine.sql import all_of, name, sql
from canceis_db.engine.values import value_text
from canceis_db.records.skipped import answers_unasked, store_skips
from canceis_db.store.definitions import delete_edits

_MANY_UNASKED = 20
COUNTS: Row = {"table_name": "VARCHAR", "variable": "VARCHAR"} | dict.fromkeys(
    ("valid", "missing", "invalid", "skipped"), "BIGINT"
)


@dataclass(frozen=True)
class Arguments:
    """Those of canceis_variable.

    variable: a column, as age or persons.age
    codes: its valid values, as a list or as {label: code, ...}. They make it qualitative
    min: the lowest valid value of a quantity
    max: the highest valid value of a quantity
    missing: the codes that stand for no answer, as NULL always does
    scale: the difference at which two values are at distance 1; by default half the interquartile range
    power: the distance is 1 - (1 - difference / scale) ^ power, so a higher one makes small differences count more
    distance: in place of scale and power, an SQL expression from 0 to 1 in the recipient's a and the donor's b
    transform: what a quantity goes through before the distance; scale is then in its units. 'log' copes with zero and
        negative amounts, and a 'rank' is from 0 to 1. With neither this nor scale, a long-tailed amount gets 'log'
    pointer: it holds the member key of another member of the unit, or one of its codes
    applies_if: a condition in the edit language. Where it is false the question was skipped, and must be NULL.
        'true' says that everyone is asked, whatever a CSPro dictionary allows
    """

    variable: str
    codes: dict[str, Scalar] | list[Scalar] | None = None
    min: Scalar | None = None
    max: Scalar | None = None
    missing: list[Scalar] | None = None
    scale: Positive | None = None
    power: Positive = 2
    distance: SqlText | None = None
    transform: Literal["log", "rank", "none"] | None = None
    pointer: bool = False
    applies_if: SqlText | None = None

    def description(self, db: Database) -> Description:
        labels, codes = (list(self.codes), self.codes.values()) if isinstance(self.codes, dict) else (None, self.codes)
        return Description(
            codes=None if codes is None else [value_text(code) for code in codes],
            labels=labels,
            min=None if self.min is None else value_text(self.min),
            max=None if self.max is None else value_text(self.max),
            missing=None if self.missing is None else [value_text(code) for code in self.missing],
            scale=self.scale,
            power=self.power,
            distance=self.distance,
            transform=self.transform,
            pointer=self.pointer,
            applies_if=self.applies_if and with_values(db, self.applies_if),
        )


@procedure(Topic.LOAD, "edits", **COUNTS)
def canceis_variable(db: Database, given: Arguments) -> list[Row]:
    """Describe a variable: its codes or range, its missing codes, and the distance between its values."""
    dictionary = Dictionary.read(db)
    if always := (given.applies_if or "").strip().lower() == "true":
        given = replace(given, applies_if=None)
    described = replace(dictionary.variable(given.variable), description=given.description(db))
    described = _as_spelled(db, with_file_labels(db, described))
    _check(described)
    key = {"table_name": described.table.name, "variable": described.name}
    db.run(sql("DELETE FROM spec.variables WHERE table_name = $table_name AND variable = $variable"), **key)
    db.insert(sql("spec.variables"), [key | asdict(described.description)])
    if always:
        db.run("dictionary.always_asked", **key)
    if given.distance is not None:
        distance_table(db, described)
    delete_edits(db, [skip] if (skip := dictionary.skip_of(described)) else [])
    if described.description.applies_if:
        with located("applies_if"):
            define_skip(Dictionary.read(db), described)
    if tied := bool(skip or described.description.applies_if or dictionary.edits_naming([described])):
        dictionary = Dictionary.read(db)
        recompile(dictionary, edits_resting_on(dictionary, described))
    column = name("t", described.name)
    valid = [described.is_valid(column)]
    if described.pointer:
        valid.append(described.points("t", described.table.relation))
    counts = db.row(
        "dictionary.cell_counts",
        **key,
        table=described.table.relation,
        valid=all_of(valid),
        missing=described.is_missing(column),
        missing_words=described.missing_words,
    )
    counts["skipped"] = store_skips(Dictionary.read(db), described) if tied else 0
    counts["missing"] = max(counts["missing"] - counts["skipped"], 0)
    if described.description.applies_if and counts["valid"]:
        _notice_skip_code(dictionary, described, counts["skipped"])
    if counts["invalid"] > counts["valid"]:
        db.notices.append(
            f"Most values of {described.label} are invalid under this description. Check its codes or range."
        )
    if described.textual and described.codes and counts["invalid"]:
        stray = db.value(
            "dictionary.other_case",
            table=described.table.relation,
            value=described.operand(column),
            codes=described.codes,
            known=[*described.codes, *described.missing],
        )
        if stray:
            raise CanceisError(
                f"{described.label} has '{stray}', which differs from a code only in case and would be imputed away. "
                "Recode it with canceis_update first, or list it in codes or in missing."
            )
    return [key | counts]


def _notice_skip_code(dictionary: Dictionary, variable: Variable, skipped: int) -> None:
    """Left as an answer, a code for "not applicable" would have a step change the cells that decide."""
    found = answers_unasked(dictionary, variable)
    if found and found["cells"] >= _MANY_UNASKED and found["cells"] > found["all_cells"] - found["cells"] + skipped:
        dictionary.db.notices.append(
            f"Where {variable.label} does not apply it is mostly {found['value']}, in {found['cells']:,} cells. "
            "If that means not applicable, list it in missing, or else empty them with canceis_deduce: another step "
            "may change the deciding cells to fit them."
        )


def _as_spelled(db: Database, variable: Variable) -> Variable:
    """With the accents of its text codes spelt as in the data, so that cells compare and are written as they are."""
    given, table = variable.description, variable.table
    if not variable.textual or all(map(str.isascii, [*(given.codes or []), *(given.missing or [])])):
        return variable
    found = defaultdict(list)
    reported = table.relation if variable.name in table.derived else table.response
    cell = variable.operand(name("t", variable.name))
    for text in db.column("dictionary.spellings", value=cell, table=table.relation, reported=reported):
        found[composed(text)].append(text)

    def spellings(code: str, among: list[str]) -> list[str]:
        """Those that are listed apart stay apart."""
        return [text for text in found[composed(code)] if text == code or text not in among] or [code]

    codes = given.codes or []
    places = [(place, text) for place, code in enumerate(codes) for text in spellings(code, codes)]
    if len(places) > len(codes):
        db.notices.append(
            f"{variable.label} has accents spelt in two ways. Rules take both, but distances and groups keep them "
            "apart: make them one with canceis_update and nfc_normalize."
        )
    description = replace(
        given,
        codes=given.codes and [text for _, text in places],
        labels=given.labels and [given.labels[place] for place, _ in places],
        missing=given.missing and [text for code in given.missing for text in spellings(code, given.missing)],
    )
    return replace(variable, description=description)


def _check(variable: Variable) -> None:
    description, label = variable.description, variable.label
    if variable.is_key and (variable.pointer or description.applies_if):
        raise CanceisError(f"{label} is a key, so it is no pointer and is never skipped. Leave that out.")
    if variable.pointer and len(variable.table.member) != 1:
        raise CanceisError(
            f"a pointer holds a member key of one column, and '{variable.table.name}' has none. Load it so."
        )
    if variable.pointer and (variable.textual, variable.is_date) != (variable.target.textual, False):
        raise CanceisError(
            f"{label} is {variable.type} and the member key {variable.target.name} is {variable.target.type}, so it "
            "could name nobody. Load a query that casts one of them."
        )
    if variable.qualitative:
        why = "has codes" if description.codes is not None else f"is a {variable.type} column"
        for argument in ("min", "max", "scale", "power", "transform"):
            if getattr(description, argument) != getattr(Description, argument):
                raise CanceisError(
                    f"{label} {why}, so it is qualitative and takes no {argument}. "
                    "For near and far codes give a distance; for a quantity use a numeric column without codes."
                )
    spaced = description.scale or description.transform or description.power != Description.power
    if description.distance is not None and spaced:
        raise CanceisError("distance replaces scale, power and transform. Give one or the other.")
    if variable.bounds[0] > variable.bounds[1]:
        raise CanceisError(f"the min of {label} is above its max. Swap them.")
    codes = variable.listed
    if description.codes is None:
        return
    if not codes:
        raise CanceisError(f"codes is empty, so no value of {label} would be valid. List its codes.")
    if both := [text for text in description.codes or [] if variable.value(text) in variable.missing]:
        raise CanceisError(f"{listed(both)} of {label} cannot be both in codes and in missing. Keep it in one.")
    for code in codes:
        if isinstance(code, float) and (abs(code) >= 2**53 or (variable.whole and not code.is_integer())):
            raise CanceisError(
                f"{value_text(code)} cannot be a code of the {variable.type} column {label}. Load it as text."
            )
    # The spellings of one code share its label.
    labelled = set(zip(description.labels or [], map(composed, description.codes or []), strict=False))
    if repeated := sorted(text for text, n in Counter(folded(label) for label, _ in labelled).items() if n > 1):
        raise CanceisError(f"labels match in any case, so {label} has {listed(repeated)} twice. Rename one.")


@procedure(Topic.LOAD, "edits", variable="VARCHAR", name="VARCHAR", values="VARCHAR[]")
def canceis_class(db: Database, variable: str, name: str, values: list[Scalar]) -> list[Row]:
    """Name a set of a variable's values, for use in edits as Class(name).

    variable: the variable whose values these are
    name: the name of the class. Defining it again replaces it
    values: its codes, or their labels
    """
    dictionary = Dictionary.read(db)
    found = dictionary.variable(variable)
    if not values or not name.strip():
        raise CanceisError("a class needs a name and at least one value.")
    codes = [code for given in values for code in dictionary.values(found, given)]
    key = {"table_name": found.table.name, "variable": found.name, "class": name}
    db.run("dictionary.delete_class", **key)
    db.insert(sql("spec.classes"), [key | {"values": json.dumps(values)}])
    recompile(Dictionary.read(db), edits_resting_on(dictionary, found))
    store_skips(Dictionary.read(db), found)
    return [{"variable": found.label, "name": name, "values": [value_text(code) for code in codes]}]
