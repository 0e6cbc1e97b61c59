"""Reading SPSS, Stata and SAS files, with their labels and missing codes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from canceis_db.dictionary.variables import LETTER_CODES
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, counted, optional
from canceis_db.engine.sql import Sql, alias, name, sql
from canceis_db.engine.values import value_text
from canceis_db.formats.reading import Source
from canceis_db.formats.statistical.calendars import SAS, SPSS, STATA, Calendar
from canceis_db.formats.statistical.short_numbers import as_typed
from canceis_db.formats.text.staged_text import with_misfits
from canceis_udfs import SINGLE_WHOLE

_READERS = {".sav": "sav", ".zsav": "sav", ".dta": "dta", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
_LETTERS = {code: f".{letter}" for letter, code in LETTER_CODES.items()}
# Unlabelled answers are slips if they are this rare and take about this few values.
_STRAY, _STRAY_VALUES = 0.05, 6


def read_statistical(db: Database, file: str, encoding: str | None) -> Source:
    pyreadstat = optional("pyreadstat", "statistical", "an SPSS, Stata or SAS file")
    ending = Path(file).suffix.lower()
    reader = _READERS[ending]
    calendar = {"sav": SPSS, "dta": STATA}.get(reader, SAS)
    asked = {"encoding": encoding} | ({} if reader == "xport" else {"user_missing": True})
    try:
        # Its own dates wrap durations at 24 hours, and fail on a code such as 99999999.
        frame, meta = getattr(pyreadstat, f"read_{reader}")(file, disable_datetime_conversion=True, **asked)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise CanceisError(
            f"cannot read '{file}': {error}. Check the file; if its text is not UTF-8, give encoding."
        ) from None
    labels: list[Row] = []
    single: list[str] = []
    columns, arrays, misfits = [], {}, {}
    for number, column in enumerate(frame.columns):
        raw, stored = f"c{number}", meta.readstat_variable_types[column]
        cells, textual = frame[column], stored == "string"
        given = meta.variable_value_labels.get(column, {})
        letters = {letter: LETTER_CODES[letter.lower()] for letter in meta.missing_user_values.get(column, [])}
        if letters and not textual:
            cells = cells.replace(letters).astype(float)
        missing = list(letters.values())
        for span in meta.missing_ranges.get(column, []):
            within = cells.dropna()[lambda found, span=span: found.between(span["lo"], span["hi"])]
            missing += [span["lo"]] if span["lo"] == span["hi"] else within.unique().tolist()
        if not textual and (kind := calendar.kind_of(meta.original_variable_types.get(column) or "")):
            arrays[raw], odd, declared = _moments(calendar, kind, cells, missing)
            if odd.notna().any():
                arrays[f"{raw}_text"], misfits[column] = pa.array(odd), name("source", f"{raw}_text")
            columns.append(alias(name("source", raw), column))
            labels += [
                {"variable": column, "value": text, "label": given.get(code), "role": "missing"}
                for code, text in declared.items()
            ]
            continue
        if cells.dtype.kind == "f":
            storage = (ending, stored, meta.variable_storage_width[column])
            cells = cells.where(cells.isin(missing), as_typed(cells.to_numpy(), *storage))
            # A float holds the code 99999999 as 100000000.
            given = {
                c if isinstance(c, str) else as_typed(np.array([c], float), *storage).item(): text
                for c, text in given.items()
            }
        values = cells.dropna()
        if stored == "float" and ((values % 1 != 0) | (values.abs() >= SINGLE_WHOLE))[~values.isin(missing)].any():
            single.append(column)
        arrays[raw] = pa.array(cells)
        columns.append(alias(_typed(name("source", raw), values, textual), column))
        labels += _labels(db, column, values[values != ""], given, missing, textual)
    with db.lent("_frame", arrays):
        db.run(sql("CREATE OR REPLACE TEMP TABLE _read AS FROM _frame"))
    source = with_misfits(sql("_read"), columns, misfits)
    worded = {column: label for column, label in meta.column_names_to_labels.items() if label}
    return Source(source.query, source.unparsed, labels, worded, single)


def _typed(cell: Sql, values: Any, textual: bool) -> Sql:
    """These formats have no integers and no missing text, only doubles and empty strings."""
    whole = values.dtype.kind == "f" and bool(((values % 1 == 0) & (values.abs() < 2**53)).all())
    return sql("nullif(CAST({c} AS VARCHAR), '')" if textual else "CAST({c} AS BIGINT)" if whole else "{c}", c=cell)


def _moments(calendar: Calendar, kind: str, cells: Any, missing: list[Any]) -> tuple[pa.Array, Any, dict[float, str]]:
    """The dates or times; the text of each code that is none; and the text of the missing codes."""
    numbers = cells.astype(float)
    answers = numbers.mask(numbers.isin(missing))
    kind = calendar.kind_of_times(answers.dropna()) if kind == "TIME" else kind
    # A missing code may be a date such as 9 September 1999, but it does not make durations of times of day.
    fits = calendar.holds(kind, numbers) & ~numbers.isin([code for code in missing if code in _LETTERS or code < 0])
    texts = {code: _LETTERS.get(code) or value_text(float(code)) for code in numbers[~fits].dropna().unique()}
    codes = np.array([code for code in missing if code not in _LETTERS], float)
    declared = {code: value_text(code) for code in codes.tolist()} if kind in ("DATE", "TIMESTAMP") else {}
    codes = codes[calendar.holds(kind, codes) & (codes >= 0)]
    declared |= dict(zip(codes.tolist(), calendar.texts(kind, codes), strict=True))
    return calendar.decoded(kind, numbers.where(fits).to_numpy()), numbers.map(texts), declared


def _labels(
    db: Database, column: str, values: Any, given: dict[Any, str], missing: list[Any], textual: bool
) -> Iterator[Row]:
    named = {c if textual or not isinstance(c, str) else LETTER_CODES[c.lower()]: label for c, label in given.items()}
    missing = missing + [code for code in named if code in LETTER_CODES.values()]
    answers = values[~values.isin(missing)]
    codes = [code for code in named if code not in missing]
    others = answers[~answers.isin(codes)]
    coded = _are_codes(codes, answers, others)
    if coded and len(others):
        db.notices.append(
            f"{column} has {counted(len(others), 'value')} with no label, such as {value_text(others.iloc[0])}, which "
            "will count as invalid. If it is a quantity, give canceis_variable its min and max."
        )
    elif not coded and 2 * len(others) < len(answers):
        db.notices.append(
            f"{column} has labels for most of its answers but not for {value_text(others.iloc[0])} and the like, so "
            "every value is valid. If it is coded, give canceis_variable its codes."
        )
    for code in dict.fromkeys([*named, *missing]):
        role = "missing" if code in missing else "code" if coded else "label"
        yield {"variable": column, "value": value_text(code), "label": named.get(code), "role": role}


def _are_codes(codes: list[Any], answers: Any, others: Any) -> bool:
    """A quantity may have a label or two: on 0 for "no income", on 90 for "90 and over", on the ends of a scale."""
    if not len(others):
        return bool(len(answers))
    if len(codes) < 2 or 2 * len(others) >= len(answers):
        return False
    rare = len(others) <= _STRAY * len(answers)
    if len(codes) == 2 and not rare and others.dtype.kind in "fi" and others.between(*sorted(codes)).all():
        return False
    return others.nunique() < len(codes) + _STRAY_VALUES * rare
