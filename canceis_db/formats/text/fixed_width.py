"""Fixed-width text, cut by a layout table."""

from contextlib import ExitStack
from dataclasses import replace

from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, counted
from canceis_db.engine.sql import TRUE, Sql, literal, numbered, sql, statement
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.text.column_types import FIXED_WIDTH
from canceis_db.formats.text.decoding import plain_copy
from canceis_db.formats.text.layouts import WANTED, Field, field_of, of_record
from canceis_db.formats.text.staged_text import stage_text, trimmed, typed_columns


def read_fixed_width(db: Database, files: list[str], layout: list[Row], options: Options) -> Source:
    given = [field_of(number, row) for number, row in enumerate(layout, 1)]
    with ExitStack() as stack:
        copies = [literal(stack.enter_context(plain_copy(file, options.encoding))) for file in files]
        lines = statement("text_files.fixed_lines", rows=statement("text_files.every_line", files=copies))
        lines, own = of_record(db, lines, given, options.record)
        fields = {f"c{number}": field for number, field in enumerate(own)}
        if len({field.variable.casefold() for field in own}) < max(len(own), 1):
            raise CanceisError(f"the layout is empty, or has a variable twice. {WANTED}")
        lengths = db.rows("text_files.line_lengths", lines=numbered(lines))
        by_bytes = any(own["by_bytes"] for own in lengths)
        if len(lengths) > 1 and not by_bytes:
            _notice_cut_lines(db, lines, list(fields.values()), lengths)
        stage_text(db, lines, {raw: _cell(field, by_bytes, options) for raw, field in fields.items()}, TRUE)
    types = {field.variable: field.type for field in fields.values() if field.type}
    header = {raw: field.variable for raw, field in fields.items()}
    return typed_columns(db, header, replace(options, types=types | (options.types or {})), FIXED_WIDTH)


def _notice_cut_lines(db: Database, lines: Sql, fields: list[Field], lengths: list[Row]) -> None:
    """Many programs drop the blanks at a line's end, so a short line is not always one that was cut off."""
    full = min(max(field.end for field in fields), lengths[-1]["length"])
    short, total = [own for own in lengths if own["length"] < full], sum(own["lines"] for own in lengths)
    for field in fields:
        if any(field.start <= own["length"] < min(field.end, full) for own in short):
            end = min(field.end, full)
            if first := db.value("text_files.cut_numbers", lines=numbered(lines), start=field.start, end=end):
                raise CanceisError(
                    f"record {first} ends in the middle of the number {field.variable}, so its line was cut off. "
                    "Get the file again, or if the number is whole, fill its line with blanks."
                )
    usual = max(lengths, key=lambda own: own["lines"])
    odd = [own for own in lengths if own is not usual]
    padded = usual["padded"] and usual["length"] >= full
    if padded or sum(own["lines"] for own in odd) <= max(1, total // 100) < usual["lines"]:
        first = min(odd, key=lambda own: own["first"])
        db.notices.append(
            f"Most lines have {usual['length']} characters, but record {first['first']} has {first['length']}. Check "
            f"that {counted(sum(own['lines'] for own in odd), 'line')} of another length were not cut off or joined."
        )


def _cell(field: Field, by_bytes: bool, options: Options) -> Sql:
    cut = "decode(encode(line)[{start}:{end}])" if by_bytes else "line[{start}:{end}]"
    text = trimmed(sql(cut, start=field.start, end=field.end))
    if not field.decimals:
        return text
    missing, mark = [literal(word) for word in options.missing or []], literal(options.decimal or ".")
    return statement("text_files.implied_decimals", text=text, missing=missing, places=field.decimals, mark=mark)
