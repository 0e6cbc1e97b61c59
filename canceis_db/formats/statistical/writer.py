"""Writing SPSS and Stata files, with their labels and missing codes."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import LETTER_CODES, Variable
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, listed, optional
from canceis_db.engine.sql import Sql, alias, name, sql
from canceis_db.engine.values import from_text
from canceis_db.formats.portable import for_programs, selected, where_any
from canceis_db.formats.safe_names import SPSS_NAMES, STATA_NAMES, cut
from canceis_db.formats.statistical.calendars import SPSS, STATA, Calendar

_FORMATS = {
    "sav": {"DATE": "DATE11", "TIMESTAMP": "DATETIME20", "TIME": "TIME8", "INTERVAL": "TIME12"},
    "dta": {"DATE": "%td", "TIMESTAMP": "%tc", "TIME": "%tcHH:MM:SS", "INTERVAL": "%tcHH:MM:SS"},
}
# The most bytes in a variable's label and in a value's, and the encoding that counts them.
_LABELS = {"sav": ((255, "utf-8"), (120, "utf-8")), "dta": ((80 * 4, "utf-32-le"), (32_000, "utf-8"))}
_LARGEST = {"sav": 1.797e308, "dta": 8.988e307}
_SPSS_TEXT_BYTES, _SPSS_MISSING_BYTES = 32_767, 8
_STATA_LABELLED = range(-2_147_483_647, 2_147_483_621)
_LETTER_OF = {float(code): letter for letter, code in LETTER_CODES.items() if letter != "_"}
_MARK = "_canceis_skipped_"


def write_statistical(dictionary: Dictionary, table: Table, path: Path, kind: str, skipped: dict[str, Sql]) -> None:
    """`skipped` tests row `t`, for each question that is not always asked."""
    pyreadstat, db = optional("pyreadstat", "statistical", "an SPSS or Stata file"), dictionary.db

    def tell(what: str, columns: Iterable[str], outcome: str) -> None:
        if columns := list(dict.fromkeys(columns)):
            db.notices.append(f"A .{kind} file cannot {what} of {listed(columns, most=100)}, {outcome}.")

    calendar = SPSS if kind == "sav" else STATA
    marks, rows = [alias(test, _MARK + column) for column, test in skipped.items()], table.relation
    if marks:
        rows = sql("(SELECT t.*, {marks} FROM {rows} AS t ORDER BY t.rowid)", marks=marks, rows=rows)
    frame, times, emptied = _frame(db, rows, kind, calendar)
    variables = {column: dictionary.column(table, column) for column in table.columns}
    numeric = {column for column in variables if frame[column].dtype.kind == "f"}
    as_text = [column for column, variable in variables.items() if not variable.textual and column not in numeric]
    tell("hold all the digits or dates", as_text, "which went out as text")
    tell("hold the infinite or huge values", emptied, "which went out as missing")

    from_file = db.rows(sql("FROM spec.file_labels WHERE table_name = $name"), name=table.name)
    labels, missing, undeclared, unlabelled, unmarked = {}, {}, [], [], []
    for column, variable in variables.items():
        own, codes = _value_labels(variable, from_file), variable.missing
        if column in times or variable.is_date or (column in numeric) == variable.textual:
            stored = _stored_times(db, variable, times[column], calendar) if column in times else {}
            unlabelled += [column] * bool(own.keys() - stored.keys())
            own, codes = {stored[c]: own[c] for c in own if c in stored}, [stored[c] for c in codes if c in stored]
        if (
            column in skipped
            and (empty := (frame.pop(_MARK + column) == 1) & frame[column].replace("", None).isna()).any()
        ):
            plain = column in numeric and column not in times
            if (code := _skip_code(kind, frame[column], [*own, *variable.listed], codes, plain)) is None:
                unmarked.append(column)
            else:
                frame.loc[empty, column], own, codes = code, own | {code: "skipped"}, [*codes, code]
        if kind == "sav":
            labels[column], missing[column] = own, _spss_missing(codes, frame[column])
            lost = [] if missing[column] else codes
        else:
            # Stata labels only whole numbers, and has no missing codes but its letters.
            whole = [c for c in own if isinstance(c, float) and c.is_integer() and int(c) in _STATA_LABELLED]
            labels[column] = {int(c): own[c] for c in whole} | {_LETTER_OF[c]: own[c] for c in own if c in _LETTER_OF}
            unlabelled += [column] * (len(labels[column]) < len(own))
            lost = [code for code in codes if code not in _LETTER_OF]
            found = frame[column][frame[column].isin(_LETTER_OF)] if column in numeric and column not in times else ()
            missing[column] = [_LETTER_OF[code] for code in sorted({*found, *own.keys() & _LETTER_OF})]
        undeclared += [column] * bool(lost and frame[column].isin(lost).any())
        if kind == "dta" and missing[column]:
            frame[column] = frame[column].astype(object).replace(_LETTER_OF)
    tell("mark the skipped cells", unmarked, "which look like missing ones. A folder has them in a file of their own")
    tell("declare the missing codes", undeclared, "which are still there")
    tell("hold all the value labels", unlabelled, "so some were left out")

    names = (SPSS_NAMES if kind == "sav" else STATA_NAMES).names(db, table.columns)
    worded = {column: column for column in names if names[column] != column}
    found = db.rows(sql("FROM spec.variable_labels WHERE table_name = $name"), name=table.name)
    worded |= {row["variable"]: row["label"] for row in found if row["variable"] in names}
    short = {column: cut(label, *_LABELS[kind][0]) for column, label in worded.items()}
    brief = {c: {code: cut(label, *_LABELS[kind][1]) for code, label in own.items()} for c, own in labels.items()}
    too_long = [c for c in names if short.get(c) != worded.get(c) or brief[c] != labels[c]]
    tell("hold the long labels", too_long, "which were cut short")
    given: dict[str, dict[str, Any]] = {
        "column_labels": short,
        "variable_value_labels": brief,
        "variable_format": {column: _FORMATS[kind][own] for column, own in times.items()},
        "missing_ranges" if kind == "sav" else "missing_user_values": missing,
    }
    given = {key: {names[column]: own for column, own in each.items() if own} for key, each in given.items()}
    try:
        getattr(pyreadstat, f"write_{kind}")(frame.rename(columns=names), str(path), **given)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise CanceisError(f"cannot write a .{kind} file: {error}. Mend that column, or export Parquet.") from None


def _frame(db: Database, relation: Sql, kind: str, calendar: Calendar) -> tuple[Any, dict[str, str], list[str]]:
    """Doubles and text; the type of each column whose doubles are times; and the columns that lost a huge value."""
    rows = for_programs(db, relation, times=True)
    types = {column: own.partition("_")[0] for column, own in db.columns(rows).items()}
    low, high = calendar.span
    outside = f"NOT isfinite({{c}}) OR epoch({{c}}) < {low} OR epoch({{c}}) >= {high}"
    tests = {"DATE": outside, "TIMESTAMP": outside, "DOUBLE": f"abs({{c}}) > {_LARGEST[kind]} AND NOT isnan({{c}})"}
    tests["VARCHAR"] = "contains({c}, chr(0))" + f" OR strlen({{c}}) > {_SPSS_TEXT_BYTES}" * (kind == "sav")
    unfit = {column: sql(tests[own], c=name(column)) for column, own in types.items() if own in tests}
    odd = where_any(db, rows, unfit)
    if long := [column for column in odd if types[column] == "VARCHAR"]:
        raise CanceisError(
            f"{listed(long)} has text {f'of more than {_SPSS_TEXT_BYTES:,} bytes or ' * (kind == 'sav')}with a NUL "
            f"character, which a .{kind} file would cut short. Mend it, or export Parquet."
        )
    times = {column: own for column, own in types.items() if own in _FORMATS[kind] and column not in odd}
    emptied = [column for column in odd if types[column] == "DOUBLE"]
    values = {column: from_text(name(column), "VARCHAR") if column in odd else name(column) for column in types}
    values |= {column: sql("if({unfit}, NULL, {c})", unfit=unfit[column], c=name(column)) for column in emptied}
    values |= {column: _stored(name(column), own, calendar) for column, own in times.items()}
    found = db.arrow(selected(rows, values))
    return pa.table({column: _storable(found[column]) for column in types}).to_pandas(), times, emptied


def _stored(value: Sql, kind: str, calendar: Calendar) -> Sql:
    """The number that stands for a date, a time or a duration."""
    origin = calendar.offset * 10**6 * (kind in ("DATE", "TIMESTAMP"))
    step = 10**6 * calendar.date_step if kind == "DATE" else 10**6 // calendar.per_second
    return sql("CAST(epoch_us({value}) - {origin} AS DOUBLE) / {step}", value=value, origin=origin, step=step)


def _stored_times(db: Database, variable: Variable, kind: str, calendar: Calendar) -> dict[Any, float]:
    """The numbers for those codes and missing codes of a date or time that are such values."""
    texts = [*(variable.description.codes or []), *(variable.description.missing or [])]
    number = _stored(sql("TRY_CAST(unnest($texts) AS {type})", type=Sql(kind)), kind, calendar)
    numbers = db.column(sql("SELECT {number}", number=number), texts=texts) if texts else []
    return {variable.value(t): n for t, n in zip(texts, numbers, strict=True) if n is not None and variable.fits(t)}


def _value_labels(variable: Variable, from_file: list[Row]) -> dict[Any, str]:
    rows = [row for row in from_file if row["variable"] == variable.name and row["label"]]
    own = {variable.value(row["value"]): row["label"] for row in rows if variable.fits(row["value"])}
    return own | dict(zip(variable.listed, variable.description.labels or [], strict=False))


def _skip_code(kind: str, values: Any, taken: list[Any], missing: list[Any], numeric: bool) -> float | str | None:
    """A missing code that the column does not use, if the file can declare one more."""
    options: list[Any]
    if kind == "dta":
        options = [float(LETTER_CODES[letter]) for letter in "stuvwxyz" if numeric]
    else:
        options = [1 - 10.0**digits for digits in range(1, 16) if numeric] + ["skipped"] * (values.dtype.kind != "f")
    for code in options:
        free = code not in (*taken, *missing) and not (values == code).any()
        if free and (kind == "dta" or _spss_missing([*missing, code], values)):
            return code
    return None


def _spss_missing(given: list[Any], values: Any) -> Any:
    """SPSS keeps three missing values, or a range and one more. The range must hold no answer."""
    codes, textual = sorted(given), values.dtype.kind != "f"
    if textual and any(len(code.encode()) > _SPSS_MISSING_BYTES for code in codes):
        return []
    if len(codes) <= 3:
        return codes
    answers = values[~values.isin(codes)]
    for span, single in () if textual else ((codes, []), (codes[1:], codes[:1]), (codes[:-1], codes[-1:])):
        if not answers.between(span[0], span[-1]).any():
            return [{"lo": span[0], "hi": span[-1]}, *single]
    return []


def _storable(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers as doubles, unless that would lose digits; then as text."""
    if pa.types.is_integer(column.type) or pa.types.is_decimal(column.type):
        text = column.cast(pa.string())
        digits = pc.utf8_length(pc.utf8_trim(pc.replace_substring(text, ".", ""), "-0"))
        return text if (pc.max(digits).as_py() or 0) > 15 else text.cast(pa.float64())
    if pa.types.is_boolean(column.type) or pa.types.is_floating(column.type):
        return column.cast(pa.float64())
    return column.cast(pa.string()).fill_null("")
