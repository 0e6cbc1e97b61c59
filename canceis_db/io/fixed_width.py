"""Fixed-width text, cut by a layout table."""

from contextlib import ExitStack
from dataclasses import replace

from canceis_db.database import Database, Row
from canceis_db.errors import CanceisError
from canceis_db.io.csv_types import trimmed, typed_columns
from canceis_db.io.reading import Options, Source
from canceis_db.io.text import plain_copy
from canceis_db.sql import alias, sql

_WANTED = "Give each row a variable, its start from 1, and its width or its end; a type is optional."


def read_fixed_width(db: Database, files: list[str], layout: list[Row], options: Options) -> Source:
    header, cells = {}, []
    types: dict[str, str] = {}
    for number, given in enumerate(layout):
        row = {key.lower(): value for key, value in given.items() if value is not None}
        try:
            variable, start = str(row.get("variable") or row["name"]), int(row["start"])
            width = int(row.get("width") or row.get("length") or int(row["end"]) - start + 1)
        except (KeyError, ValueError):
            raise CanceisError(f"row {number + 1} of the layout is incomplete. {_WANTED}") from None
        if min(start, width) < 1:
            raise CanceisError(f"the layout has no characters for {variable}. {_WANTED}")
        header[f"c{number}"] = variable
        cells.append(alias(trimmed(sql("substr(line, {start}, {width})", start=start, width=width)), f"c{number}"))
        types |= {variable: row["type"]} if "type" in row else {}
    if not cells:
        raise CanceisError(f"the layout is empty. {_WANTED}")
    with ExitStack() as stack:
        copies = [stack.enter_context(plain_copy(file, options.encoding)) for file in files]
        db.run("load/fixed_text", files=copies, cells=cells)
    return typed_columns(db, header, replace(options, types=types | (options.types or {})), commas_part_cells=False)
