"""SPSS, Stata and SAS files, with their value labels and missing codes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from canceis_db.database import Database, Row
from canceis_db.errors import CanceisError, counted, listed, optional
from canceis_db.io.reading import Source
from canceis_db.spec.variables import LETTER_CODES, Variable
from canceis_db.sql import alias, name, sql
from canceis_db.store.text import value_text

_READERS = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
# Unlabelled answers are slips if they are this rare and take about this few values.
_STRAY, _STRAY_VALUES = 0.05, 6


def read_statistical(db: Database, file: str, encoding: str | None) -> Source:
    pyreadstat = optional("pyreadstat", "statistical", "an SPSS, Stata or SAS file")
    reader = _READERS[Path(file).suffix.lower()]
    try:
        frame, meta = getattr(pyreadstat, reader)(
            file, encoding=encoding, **({} if reader == "read_xport" else {"user_missing": True})
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise CanceisError(
            f"cannot read '{file}': {error}. Check the file; if its text is not UTF-8, give encoding."
        ) from None
    labels: list[Row] = []
    columns = []
    for column in frame.columns:
        textual = meta.readstat_variable_types[column] == "string"
        letters = {letter: LETTER_CODES[letter.lower()] for letter in meta.missing_user_values.get(column, [])}
        if letters and not textual:
            if not frame[column].dropna().map(lambda x: isinstance(x, str | int | float)).all():
                raise CanceisError(
                    f"the date {column} has lettered missing values, which a date cannot hold. Recode them first."
                )
            frame[column] = frame[column].replace(letters).astype(float)
        values = frame[column].dropna()
        # These formats have no integers and no missing text, only doubles and empty strings.
        whole = values.dtype.kind == "f" and bool(((values % 1 == 0) & (values.abs() < 2**53)).all())
        typed = "nullif(CAST({c} AS VARCHAR), '')" if textual else "CAST({c} AS BIGINT)" if whole else "{c}"
        columns.append(alias(sql(typed, c=name(column)), column))
        missing = list(letters.values())
        for span in meta.missing_ranges.get(column, []):
            missing += (
                [span["lo"]]
                if span["lo"] == span["hi"]
                else values[values.between(span["lo"], span["hi"])].unique().tolist()
            )
        given = meta.variable_value_labels.get(column, {})
        labels += _labels(db, column, values[values != ""], given, missing, textual)
    with db.lent("_frame", pa.Table.from_pandas(frame, preserve_index=False)):
        db.run(sql("CREATE OR REPLACE TEMP TABLE _read AS SELECT {columns} FROM _frame", columns=columns))
    return Source(sql("FROM _read"), labels=labels)


def _labels(
    db: Database, column: str, values: Any, given: dict[Any, str], missing: list[Any], textual: bool
) -> Iterator[Row]:
    named = {
        code if textual or not isinstance(code, str) else LETTER_CODES[code.lower()]: label
        for code, label in given.items()
    }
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


def write_statistical(
    db: Database, path: Path, kind: str, table: pa.Table, variables: dict[str, Variable], from_file: list[Row]
) -> None:
    """`variables` has those of the table's columns that the dictionary knows."""
    pyreadstat = optional("pyreadstat", "statistical", "an SPSS or Stata file")
    frame = pa.table({title: _storable(table[title]) for title in table.column_names}).to_pandas()
    letter_of = {float(code): letter for letter, code in LETTER_CODES.items()}
    labels, missing, undeclared = {}, {}, []
    for column, variable in variables.items():
        if variable.is_date or (frame[column].dtype.kind in "fiu") == variable.textual:
            continue
        own = {
            variable.value(row["value"]): row["label"]
            for row in from_file
            if row["variable"] == column and row["label"]
        }
        own |= dict(zip(variable.codes or [], variable.description.labels or [], strict=False))
        if kind == "sav":
            labels[column], missing[column] = own, _spss_missing(variable, frame[column])
        elif not variable.textual:
            # Stata labels only whole numbers, and has no missing codes but its letters.
            labels[column] = {
                letter_of.get(float(code), int(code)): text for code, text in own.items() if float(code).is_integer()
            }
            missing[column] = [
                letter for code, letter in letter_of.items() if code in own or (frame[column] == code).any()
            ]
            if missing[column]:
                frame[column] = frame[column].astype(object).replace(letter_of)
        lost = [code for code in variable.missing if code not in letter_of] if kind == "dta" else not missing[column]
        undeclared += [column] * bool(lost and frame[column].isin(variable.missing).any())
    if undeclared:
        db.notices.append(
            f"A .{kind} file cannot declare the missing codes of {listed(undeclared)}, which are still there."
        )
    given = {"variable_value_labels": {c: own for c, own in labels.items() if own}}
    given["missing_ranges" if kind == "sav" else "missing_user_values"] = {c: own for c, own in missing.items() if own}
    try:
        getattr(pyreadstat, f"write_{kind}")(frame, str(path), **given)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise CanceisError(f"cannot write a .{kind} file: {error}. Mend that column, or export Parquet.") from None


def _spss_missing(variable: Variable, values: Any) -> Any:
    """SPSS keeps three missing values, or a range and one more. The range must hold no answer."""
    codes = sorted(variable.missing)
    if len(codes) <= 3:
        return codes
    answers = values[~values.isin(codes)]
    for span, single in () if variable.textual else ((codes, []), (codes[1:], codes[:1]), (codes[:-1], codes[-1:])):
        if not answers.between(span[0], span[-1]).any():
            return [{"lo": span[0], "hi": span[-1]}, *single]
    return []


def _storable(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers as doubles, unless that would lose digits; then as text."""
    if pa.types.is_integer(column.type) or pa.types.is_decimal(column.type):
        text = column.cast(pa.string())
        digits = pc.utf8_length(pc.utf8_trim(pc.replace_substring(text, ".", ""), "-0"))
        return text if (pc.max(digits).as_py() or 0) > 15 else text.cast(pa.float64())
    return column.cast(pa.float64()) if pa.types.is_boolean(column.type) else column
