"""Typing rows as they stream past, with the cells that fit no type kept aside."""

from collections.abc import Mapping
from typing import NamedTuple

from canceis_db.engine.database import Database
from canceis_db.engine.sql import NULL, Sql, alias, any_of, name, numbered, sql
from canceis_db.formats.portable import where_any
from canceis_db.formats.reading import Source


class Cell(NamedTuple):
    value: Sql
    # Where a cell may not fit: as it was written, and NULL for a blank.
    text: Sql | None = None


def store_typed(db: Database, rows: Sql, cells: Mapping[str, Cell], into: Sql | None) -> Source:
    """One pass, straight into the new table `into` if there is one, so that memory does not grow with the rows."""
    table, titles = into or name("temp", "_read"), list(cells)
    tried = {n: cell.text for n, cell in enumerate(cells.values()) if cell.text}
    read = [alias(cell.value, f"v{n}") for n, cell in enumerate(cells.values())]
    odd = [sql("v{n} IS NULL AND t{n} IS NOT NULL", n=n) for n in tried]
    db.run(
        "text_files.store_typed",
        table=sql("TABLE {table}" if into else "TEMP TABLE _read", table=table),
        rows=rows,
        read=read + [alias(text, f"t{n}") for n, text in tried.items()],
        columns=[alias(name(f"v{n}"), title) for n, title in enumerate(titles)],
        odd=any_of(odd),
        texts=[sql("CASE WHEN v{n} IS NULL THEN trim(t{n}) END", n=n) for n in tried] or [NULL],
    )
    texts = {titles[n]: sql("_canceis_odd[{place}]", place=place) for place, n in enumerate(tried, 1)}
    unparsed = {}
    if where_any(db, table, {"any": sql("_canceis_odd IS NOT NULL")}):
        db.run("text_files.odd_rows", rows=numbered(table))
        found = where_any(db, name("_odd"), {c: sql("{text} IS NOT NULL", text=text) for c, text in texts.items()})
        unparsed = {c: sql("SELECT *, {text} AS _canceis_text FROM _odd", text=texts[c]) for c in found}
    db.run(sql("ALTER TABLE {table} DROP COLUMN _canceis_odd", table=table))
    return Source(sql("FROM {table}", table=table), unparsed, stored=into is not None)
