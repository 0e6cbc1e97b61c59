"""Reading SQLite, where each cell has a type of its own and the driver would guess a column's from its first rows."""

import re
from typing import Any

from canceis_db.engine.database import Database
from canceis_db.engine.sql import Sql, alias, name, sql, statement
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.servers.dialect import refuse_repeated
from canceis_db.formats.text.column_types import Reading
from canceis_db.formats.text.spellings import NO_ANSWER, PATTERNS
from canceis_db.formats.text.staged_text import trimmed, with_misfits, without_words

_BATCH = "adbc.sqlite.query.batch_rows"
# The first row that is sent sets the driver's types.
_EXAMPLES = {"INTEGER": "0", "REAL": "0.5", "TEXT": "''", "BLOB": "x'00'"}
_READINGS = {
    "INTEGER": Reading("BIGINT", pattern=PATTERNS["whole"]),
    "REAL": Reading("DOUBLE", pattern=PATTERNS["number"]),
}


def read_sqlite(db: Database, cursor: Any, query: str, options: Options) -> Source:
    def ask(columns: list[Sql], limit: int = 1) -> Any:
        text = "SELECT {columns} FROM ({query}\n) LIMIT {limit}"
        cursor.execute(sql(text, columns=columns, query=Sql(query), limit=limit).text)
        return cursor.fetch_arrow_table()

    titles = ask([sql("*")], limit=0).column_names
    if any(re.search(r":\d+$", title) for title in titles):
        # In a subquery, SQLite renames the second column of a name to a:1.
        cursor.adbc_statement.set_options(**{_BATCH: "1"})
        cursor.execute(query)
        refuse_repeated([column[0] for column in cursor.description])
        cursor.adbc_statement.set_options(**{_BATCH: "1024"})
    found = ask([statement("load.sqlite_kind", c=name(t), is_key=options.is_key(t)) for t in titles]).columns
    sent: list[tuple[Sql, str]] = []
    columns, unparsed = {}, {}
    for title, (kind, *words) in zip(titles, (column[0].as_py().split() for column in found), strict=True):
        own, columns[title] = name(title), name(f"c{len(sent)}")
        sent.append((sql("iif(typeof({c}) = 'text', NULL, {c})", c=own) if words else own, kind))
        if words:
            text = trimmed(name(f"c{len(sent)}"))
            sent.append((sql("iif(typeof({c}) = 'text', {c}, NULL)", c=own), "TEXT"))
            unparsed[title] = without_words(text, NO_ANSWER)
            parsed = _READINGS[kind].of(text, has_misfits=True)
            columns[title] = sql("coalesce({number}, {parsed})", number=columns[title], parsed=parsed)
    examples = [alias(Sql(_EXAMPLES[kind]), f"c{n}") for n, (_, kind) in enumerate(sent)]
    cells = [sql("CAST({cell} AS {kind})", cell=cell, kind=Sql(kind)) for cell, kind in sent]
    cursor.execute(statement("load.sqlite_rows", examples=examples, cells=cells, query=Sql(query)).text)
    db.cursor.register("_stream", cursor.fetch_record_batch())
    rows = sql("(FROM _stream WHERE example = 0)")
    if unparsed:
        # The stream can be read only once.
        db.run(sql("CREATE OR REPLACE TEMP TABLE _read AS FROM {rows}", rows=rows))
    return with_misfits(sql("_read") if unparsed else rows, [alias(c, t) for t, c in columns.items()], unparsed)
