"""Reading a table from a workbook."""

from collections import Counter
from dataclasses import replace

import pyarrow as pa

from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.sql import FALSE, Sql, any_of, literal, name, sql, statement
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.text.headings import refuse_headless, title_rows
from canceis_db.formats.text.spellings import matches
from canceis_db.formats.text.staged_text import stage_text, trimmed, typed_columns, without_words
from canceis_db.formats.workbooks.error_cells import ERROR, refuse_errors
from canceis_db.formats.workbooks.sheets import Sheet, open_sheet

_TITLE_ROWS = 50
_DURATION = r"-?[0-9]{1,7}:[0-5][0-9](:[0-5][0-9](\.[0-9]+)?)?"
_ROUNDED = r"^-?(0|[0-9]+\.[0-9]+|[0-9]{39,})$"
# No number is written so: 47.10, 12E3.
_AS_TYPED = r"^([0-9]+\.[0-9]*0|[0-9]+[eE][0-9]+)$"


def read_excel(db: Database, file: str, options: Options) -> Source:
    sheet = open_sheet(file, options.sheet)
    line, titles = _header(sheet, options)
    header = {f"c{index}": title for index, title in enumerate(titles)}
    # The library rounds numbers as it makes them text, and reads a true number as a boolean where text fails.
    numbers, times = sheet.read_as("float", sheet.having(_ROUNDED)), sheet.times()
    typed = sheet.read_as("boolean", [] if options.as_written else sheet.having(_AS_TYPED))
    arrays = dict(zip(header, sheet.texts, strict=True))
    for kind, found in {"number": numbers, "time": times, "boolean": typed}.items():
        arrays |= {f"c{index}_{kind}": array for index, array in found.items()}
    texts = {raw: name(raw) for raw in header}
    types: dict[str, str] = {}
    fixed = set(map(str.casefold, ["", *(options.types or {})]))
    free = {raw for raw, title in header.items() if title.casefold() not in fixed and not options.is_key(title)}
    with db.lent("_sheet", pa.table(arrays).slice(line + 1)):
        for raw in (f"c{index}" for index in numbers):
            texts[raw] = statement("workbooks.exact_number", text=name(raw), number=name(f"{raw}_number"))
        for raw in (f"c{index}" for index in times):
            texts[raw], are_durations = _times(db, raw, texts[raw])
            types |= {raw: "INTERVAL"} if are_durations and raw in free else {}
        for raw in (f"c{index}" for index in typed if f"c{index}" in free):
            boolean = name(f"{raw}_boolean")
            if code := db.value("workbooks.typed_code", text=name(raw), boolean=boolean, typed=_AS_TYPED):
                types[raw] = "VARCHAR"
                db.notices.append(
                    f"{header[raw]} has text cells such as '{code}', so it is text. If it is a quantity, give it "
                    "'DOUBLE' in types."
                )
        # A workbook keeps a date as a time, so one at midnight is a date.
        day = "regexp_replace({text}, '^([0-9-]+)[ T]00:00:00$', '\\1')"
        cells = {raw: trimmed(sql(day, text=text)) for raw, text in texts.items()}
        erring = [f"c{index}" for index in sheet.having(f"^({ERROR})$")]
        stage_text(db, sql("_sheet"), cells, _is_record(cells, erring, header, options))
    answers = {raw: without_words(name("source", raw), options.no_answer) for raw in header}
    # An error that the caller lists in missing is no answer.
    odd = {raw: matches(answers[raw] if options.missing else name("source", raw), ERROR) for raw in erring}
    for raw in (raw for raw, kind in types.items() if kind == "INTERVAL"):
        odd[raw] = any_of([sql("NOT {fits}", fits=matches(answers[raw], _DURATION)), odd.get(raw, FALSE)])
    forced = {header[raw]: kind for raw, kind in types.items()} | (options.types or {})
    return typed_columns(db, header, replace(options, types=forced), delimiter=None, odd=odd)


def _header(sheet: Sheet, options: Options) -> tuple[int, list[str]]:
    """The header is the first row that names the keys, whatever titles stand above it."""
    top, wanted, file = sheet.grid(_TITLE_ROWS), {key.casefold() for key in options.keys}, sheet.file
    if options.sheet is None and not wanted <= {cell.casefold() for row in top for cell in row}:
        raise CanceisError(
            f"the first sheet of '{file}' has no column {listed(options.keys)}. Check the key, give sheet, or add a "
            "header row."
        )
    filled = [number for number, row in enumerate(top) if any(row)]
    if not filled:
        raise CanceisError(f"the sheet of '{file}' is empty. Name another with sheet.")
    filled = filled if wanted else filled[title_rows([top[number] for number in filled]) :]
    line = next((number for number in filled if wanted <= {cell.casefold() for cell in top[number]}), filled[0])
    titles = top[line]
    if options.headings is None and not (wanted and wanted <= set(map(str.casefold, titles))):
        refuse_headless(titles, f"'{file}'", [top[number] for number in filled if number > line])
    notes = [index for index, title in enumerate(titles) if title.lower() == "note"]
    refuse_errors(sheet.grid()[line:] if options.as_written else [titles], file, (line, sheet.first_column), notes)
    if repeated := [title for title, n in Counter(title.lower() for title in titles if title).items() if n > 1]:
        raise CanceisError(f"'{file}' has more than one column named {listed(repeated)}. Rename one.")
    return line, titles


def _times(db: Database, raw: str, text: Sql) -> tuple[Sql, bool]:
    """The text of a column with cells that are formatted as dates or times, and whether it is one of durations."""
    detail = name(f"{raw}_time")
    days = statement("workbooks.days", detail=detail)
    facts = db.row("workbooks.kind_of_times", text=name(raw), detail=detail, days=days, duration=_DURATION)
    cell = statement("workbooks.time", text=text, detail=detail, days=days, kind=literal(facts["kind"]))
    return cell, facts["kind"] == "durations" and facts["typed"]


def _is_record(cells: dict[str, Sql], erring: list[str], header: dict[str, str], options: Options) -> Sql | None:
    """Formulas that were filled down past the last record leave rows of errors with no key."""
    if not options.keys or not erring:
        return None
    return any_of(
        sql("NOT {error}", error=matches(cell, ERROR))
        if raw in erring and not options.is_key(header[raw])
        else sql("{cell} IS NOT NULL", cell=cell)
        for raw, cell in cells.items()
    )
