"""SPSS, Stata and SAS files, with their value labels and missing codes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from canceis_db.database import Database, Row
from canceis_db.errors import CanceisError, optional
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
        labels += _labels(column, values[values != ""], meta.variable_value_labels.get(column, {}), missing, textual)
    with db.lent("_frame", pa.Table.from_pandas(frame, preserve_index=False)):
        db.run(sql("CREATE OR REPLACE TEMP TABLE _read AS SELECT {columns} FROM _frame", columns=columns))
    return Source(sql("FROM _read"), labels=labels)


def _labels(column: str, values: Any, given: dict[Any, str], missing: list[Any], textual: bool) -> Iterator[Row]:
    named = {
        code if textual or not isinstance(code, str) else LETTER_CODES[code.lower()]: label
        for code, label in given.items()
    }
    missing = missing + [code for code in named if code in LETTER_CODES.values()]
    answers = values[~values.isin(missing)]
    # A quantity with a label or two, such as 90 for "90 and over", has no codes.
    coded = bool(len(answers)) and answers.isin(list(named)).mean() > 0.5
    for code in dict.fromkeys([*named, *missing]):
        role = "missing" if code in missing else "code" if coded else "label"
        yield {"variable": column, "value": value_text(code), "label": named.get(code), "role": role}


def write_statistical(
    path: Path, kind: str, table: pa.Table, variables: dict[str, Variable], from_file: list[Row]
) -> None:
    """`variables` has those of the table's columns that the dictionary knows."""
    pyreadstat = optional("pyreadstat", "statistical", "an SPSS or Stata file")
    frame = pa.table({title: _storable(table[title]) for title in table.column_names}).to_pandas()
    letter_of = {float(code): letter for letter, code in LETTER_CODES.items()}
    labels, missing = {}, {}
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
            labels[column], missing[column] = own, _spss_missing(variable)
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
    given = {"variable_value_labels": {c: own for c, own in labels.items() if own}}
    given["missing_ranges" if kind == "sav" else "missing_user_values"] = {c: own for c, own in missing.items() if own}
    try:
        getattr(pyreadstat, f"write_{kind}")(frame, str(path), **given)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise CanceisError(
            f"cannot write a .{kind} file: {error}. Rename the column at load, or export Parquet."
        ) from None


def _spss_missing(variable: Variable) -> Any:
    """SPSS keeps three missing values, or one range."""
    if len(variable.missing) <= 3:
        return variable.missing
    return (
        [] if variable.textual else [{"lo": min(variable.missing), "hi": max(variable.missing)}] * _in_a_row(variable)
    )


def _in_a_row(variable: Variable) -> bool:
    codes = sorted(map(float, variable.missing))
    return codes[-1] - codes[0] == len(codes) - 1


def _storable(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers as doubles, unless that would lose digits; then as text."""
    if pa.types.is_integer(column.type) or pa.types.is_decimal(column.type):
        text = column.cast(pa.string())
        digits = pc.utf8_length(pc.utf8_trim(pc.replace_substring(text, ".", ""), "-0"))
        return text if (pc.max(digits).as_py() or 0) > 15 else text.cast(pa.float64())
    return column.cast(pa.float64()) if pa.types.is_boolean(column.type) else column
