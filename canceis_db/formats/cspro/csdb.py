"""A .csdb file: SQLite, with its dictionary, a table of cases, and one for each level and each record."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, counted, listed
from canceis_db.engine.sql import Sql, alias, join, literal, name, sql, statement
from canceis_db.formats.cspro.dcf import Dcf, Item, Record
from canceis_db.formats.misfits import Cell, store_typed
from canceis_db.formats.reading import Source
from canceis_db.formats.servers.dialect import Dialect, Place
from canceis_db.formats.servers.urls import through_adbc


def is_csdb(file: str) -> bool:
    with Path(file).open("rb") as binary:
        is_sqlite = binary.read(16) == b"SQLite format 3\0"
    if not is_sqlite and Path(file).suffix.lower() in (".csdb", ".csdbe"):
        raise CanceisError(
            f"'{file}' is an encrypted CSPro file (.csdbe), or a damaged one, and neither can be read. Save it as "
            ".csdb or as text with CSPro's Data Viewer."
        )
    return is_sqlite


class Csdb:
    def __init__(self, sqlite: Dialect, file: str) -> None:
        self._sqlite, self._db, self._file = sqlite, sqlite.db, file
        if not {"deleted", "file_order"} <= self._columns("cases"):
            raise CanceisError(f"'{file}' is a SQLite file with no CSPro cases. Load it as 'sqlite:///{file}'.")
        if not self._columns("level-1"):
            raise CanceisError(
                f"'{file}' is of an old CSPro, which keeps each case as one text, and is not supported. "
                "Open it once in a later CSPro, or save it as text with CSPro's Data Viewer."
            )

    def _columns(self, table: str) -> set[str]:
        return {column.name.lower() for column in self._sqlite.columns(Place("main", table))}

    def dictionary(self) -> str:
        if "dictionary" not in self._columns("meta"):
            raise CanceisError(f"'{self._file}' has no dictionary in it. Give its .dcf file in dictionary.")
        return str(self._sqlite.value(sql("SELECT dictionary FROM meta"))).removeprefix("\ufeff")

    def check(self, dcf: Dcf) -> list[str]:
        """Tell of deleted and partly saved cases, and give the records that have rows."""
        ((deleted, partial, example),) = self._sqlite.ask(statement("cspro.case_counts"))
        if deleted:
            self._db.notices.append(f"Left out {counted(deleted, 'deleted case')} of '{self._file}'.")
        if partial:
            self._db.notices.append(
                f"'{self._file}' has {counted(partial, 'partly saved case')}, such as '{example}'. Each is loaded, "
                "with blanks where its interview stopped."
            )
        stored = [record for record in dcf.records if self._columns(record.name)]
        return [r.name for r in stored if self._sqlite.value(sql("SELECT 1 FROM {rows} LIMIT 1", rows=self._rows(r)))]

    def _rows(self, record: Record) -> Sql:
        """The cases are `l0`, their levels `l1`, `l2` ... and the record `r`."""
        joins = [sql('cases AS l0 JOIN "level-1" AS l1 ON l1."case-id" = l0.id')]
        below = [(f"level-{n}", f"l{n}") for n in range(2, len(record.levels) + 1)]
        for n, (table, own) in enumerate([*below, (record.name, "r")], 1):
            link, above = name(own, f"level-{n}-id"), name(f"l{n}", f"level-{n}-id")
            joins.append(sql("JOIN {table} ON {a} = {b}", table=alias(name(table), own), a=link, b=above))
        return sql("{joins} WHERE l0.deleted = 0", joins=join(joins, " "))

    def read(self, record: Record, occurrence: str | None, into: Sql | None) -> Source:
        homes = [(f"level-{n}", f"l{n}", ids) for n, ids in enumerate(record.levels, 1)]
        stored: dict[str, tuple[Sql, Item]] = {}
        for table, own, items in [*homes, (record.name, "r", record.items)]:
            present = self._columns(table)
            if absent := [item.name for item in items if item.in_csdb.lower() not in present]:
                raise CanceisError(f"'{self._file}' lacks the items {listed(absent)}. Give the dictionary that it has.")
            if own == "r" and occurrence:
                stored[occurrence] = name("r", "occ") if "occ" in present else literal(1), Item(occurrence, 1, 1)
            stored |= {item.name: (name(own, item.in_csdb), item) for item in items}
        order = [name("l0", "file_order"), *(name(own, f"{table}-id") for table, own, _ in homes)]
        order += [name("r", "occ")] * ("occ" in present)
        # The driver takes its types from the first rows, which concatenation makes text.
        texts = [alias(sql("coalesce({c}, '') || ''", c=c), f"c{n}") for n, (c, _) in enumerate(stored.values())]
        self._sqlite.stream(
            sql("SELECT {texts} FROM {rows} ORDER BY {order}", texts=texts, rows=self._rows(record), order=order)
        )
        cells = {title: _cell(item, name(f"c{n}")) for n, (title, (_, item)) in enumerate(stored.items())}
        return store_typed(self._db, name("_stream"), cells, into)


def _cell(item: Item, sent: Sql) -> Cell:
    text = sql("CAST({sent} AS VARCHAR)", sent=sent)
    if not item.numeric:
        return Cell(statement("cspro.alpha", text=text))
    form = "cspro.stored_fraction" if item.decimals else "cspro.stored_whole"
    return Cell(statement(form, text=text), sql("nullif(trim({text}), '')", text=text))


@contextmanager
def csdb(db: Database, file: str) -> Iterator[Csdb]:
    with through_adbc(db, f"sqlite:///{Path(file).resolve()}", must_exist=True) as sqlite:
        yield Csdb(sqlite, file)
