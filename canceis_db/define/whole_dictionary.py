"""canceis_dictionary: every variable's codes, labels, range and classes from one table."""

import re
from collections import defaultdict
from typing import Any

from canceis_db.define.variables import COUNTS
from canceis_db.dictionary.spelling import composed, folded
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, located, unknown
from canceis_db.engine.procedure import PROCEDURES, SourceText, Topic, procedure
from canceis_db.engine.sql import alias, name, sql
from canceis_db.engine.values import as_text
from canceis_db.formats.reading import Options
from canceis_db.formats.sources import open_source
from canceis_db.formats.workbooks.error_cells import refuse_errors_in

_SETTINGS = ("min", "max", "scale", "power", "distance", "transform", "applies_if", "pointer")
_COLUMNS = ("variable", "code", "label", "missing", "class", "variable_label", *_SETTINGS)
_YES, _NO = ("true", "yes", "y", "x", "1"), ("false", "no", "n", "0")


@procedure(Topic.LOAD, "files", runs_stored_sql=True, **COUNTS)
def canceis_dictionary(
    db: Database, source: SourceText, sheet: str | None = None, encoding: str | None = None
) -> list[Row]:
    """Describe many variables at once, from a table or file with a row for each code or range.

    source: a table, file or query with the column variable, and any of code, label, missing, class, variable_label,
        min, max, scale, power, distance, transform, pointer, applies_if and note
    sheet: the sheet of a workbook that holds the dictionary
    encoding: that of a CSV file
    """
    by_variable: dict[str, list[Row]] = defaultdict(list)
    variable = None
    for row in _rows(db, source, Options(["variable"], sheet=sheet, encoding=encoding, as_written=True)):
        # As in a codebook, an empty name means the one above.
        if (variable := row.get("variable", variable)) is None:
            raise CanceisError("the first row names no variable. Fill in its column 'variable'.")
        by_variable[folded(variable)].append(row | {"variable": variable})
    # Skips come last, since they may name the labels and classes of any variable.
    plain = [[{key: row[key] for key in row if key != "applies_if"} for row in rows] for rows in by_variable.values()]
    skipped = [rows for rows in by_variable.values() if any("applies_if" in row for row in rows)]
    described = {}
    for rows in plain + skipped:
        with located(f"variable '{rows[0]['variable']}'"):
            (described[rows[0]["variable"]],) = _describe(db, rows)
    return list(described.values())


def _rows(db: Database, source: str, options: Options) -> list[Row]:
    rows = sql("({query}\n)", query=open_source(db, source, options).query)
    columns = db.columns(rows)
    for column in columns:
        if column.lower() not in (*_COLUMNS, "note"):
            raise unknown("column", column, _COLUMNS, " in the dictionary", "Remarks go in a column 'note'.")
    refuse_errors_in(db, sql("FROM {rows}", rows=rows), source)
    texts = [alias(as_text(name(column), kind), column.lower()) for column, kind in columns.items()]
    found = db.rows(sql("SELECT {texts} FROM {rows}", texts=texts, rows=rows))
    return [{key: text for key, text in row.items() if text} for row in found]


def _describe(db: Database, rows: list[Row]) -> list[Row]:
    def call(procedure: str, **arguments: Any) -> list[Row]:
        found = PROCEDURES[procedure]
        return found.run(db, found.check(arguments | {"variable": rows[0]["variable"]}))

    codes: dict[str, str] = {}
    missing, classes = [], defaultdict(list)
    for row in rows:
        code, mark = row.get("code"), row.get("missing", "no")
        if code is None and re.search(r"[0-9],", mark):
            raise CanceisError(f"missing is '{mark}'. Part its codes with semicolons, and write decimals with a point.")
        if code is None:
            missing += [] if mark.lower() in _NO[:3] else [part.strip() for part in mark.split(";")]
        elif mark.lower() in _YES:
            missing.append(code)
        elif mark.lower() not in _NO or codes.setdefault(row.get("label") or code, code) != code:
            raise CanceisError(
                f"the code {code} repeats a label, or its `missing` is neither yes nor no. Mend that row."
            )
        for class_name in filter(None, map(str.strip, row.get("class", "").split(";"))):
            classes[composed(class_name)].append(code or row.get("label"))
    uncoded = (row for row in rows[1:] if row.keys() - {"note", "variable_label"} == {"variable", "label"})
    if codes and (bare := next(uncoded, None)):
        raise CanceisError(f"the label '{bare['label']}' has no code. Fill it in.")
    settings = {key: _setting(key, texts) for key in _SETTINGS if (texts := {r[key] for r in rows if key in r})}
    labelled = codes if any(label != code for label, code in codes.items()) else list(codes)
    described = call("canceis_variable", codes=labelled or None, missing=missing or None, **settings)
    for class_name, values in classes.items():
        call("canceis_class", name=class_name, values=values)
    if wording := next((row["variable_label"] for row in rows if "variable_label" in row), None):
        own = {key: described[0][key] for key in ("table_name", "variable")}
        db.run(sql("DELETE FROM spec.variable_labels WHERE table_name = $table_name AND variable = $variable"), **own)
        db.insert(sql("spec.variable_labels"), [own | {"label": wording}])
    return described


def _setting(key: str, texts: set[str]) -> str:
    text, *others = sorted(texts)
    if others:
        raise CanceisError(f"{key} is both {text} and {others[0]}. Give it once; a rule can forbid a gap in a range.")
    if key == "pointer":
        return "true" if text.lower() in _YES else "false" if text.lower() in _NO else text
    # A number that a program wrote has no zero at its end.
    if re.fullmatch(r"-?[1-9][0-9]{0,2}(,[0-9]{3}|\.[0-9]{2}0)", text):
        raise CanceisError(
            f"the mark in the {key} {text} could part thousands or decimals. Write it without thousands."
        )
    return re.sub(r"^(-?[0-9]+),([0-9]+)$", r"\1.\2", text)
