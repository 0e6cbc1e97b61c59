"""A database that is reached through ODBC: a query's rows from any, and new tables in those whose SQL is known."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from canceis_db.engine.database import Database, say
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.sql import Sql, name, sql
from canceis_db.engine.values import is_float
from canceis_db.formats.portable import selected, where_any
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.servers.dialect import PATIENCE, Column, Place, Server
from canceis_db.formats.servers.odbc.connecting import Address, library
from canceis_db.formats.servers.odbc.flavours import FLAVOURS, MARIADB, Flavour
from canceis_db.formats.servers.odbc.link import Link
from canceis_db.formats.servers.odbc.mariadb import read_mariadb
from canceis_db.formats.servers.odbc.values import converted, portable, sent


class Odbc(Server):
    title = "odbc"

    def __init__(self, db: Database, address: Address) -> None:
        self.db, self._address, self.link = db, address, Link(db, address)
        # Where CREATE TABLE commits, tables are made under other names on a second connection, and renamed at the end.
        self._beside: Link | None = None
        self._renames: list[tuple[Place, Place]] = []
        self._made: list[Place] = []
        self._replaced: list[Place] = []

    @cached_property
    def flavour(self) -> Flavour:
        if not self.link.flavour:
            raise CanceisError(
                f"through ODBC, an export goes to {listed(own.title for own in FLAVOURS)}, and this database is none "
                "of them. Export Parquet or CSV files, and load them with its own tools."
            )
        return self.link.flavour

    def read(self, query: str, options: Options, into: Sql | None) -> Source:
        self.link.run_all("reading")
        return read_rows(self.link, Sql(query), into)

    def begin_writing(self) -> None:
        self.link.run_all("writing", seconds=PATIENCE)
        if self.flavour.ddl_commits:
            self._beside = Link(self.db, self._address)
            self._beside.run_all("writing", seconds=PATIENCE)

    def place(self, target: str, existing: bool) -> Place | None:
        schema, _, table = target.rpartition(".")
        if not (schema := schema or self.link.value(self.flavour.statement("schema"))):
            raise CanceisError(f"there is no database or schema for '{target}'. Add Database= to the address.")
        if not existing or self.occupant(Place(schema, table)):
            return Place(schema, table)
        # Oracle keeps names in capitals.
        alike = self.link.ask(self.flavour.statement("alike"), schema, table)
        return Place(*alike[0]) if len(alike) == 1 else None

    def identity(self, place: Place) -> str:
        own = self.link.value(self.flavour.statement("server"))
        return f"odbc:{own}/{place.quoted.text}"

    def occupant(self, place: Place) -> str | None:
        found = self.link.value(self.flavour.statement("occupant"), place.schema, place.table)
        return found and found.strip()

    def columns(self, place: Place) -> list[Column]:
        found = self.link.ask(self.flavour.statement("columns"), place.schema, place.table)
        return [Column(title, declared, base.lower()) for title, declared, base in found]

    def drop(self, place: Place) -> None:
        if self.flavour.has("referred_to") and (
            other := self.link.value(self.flavour.statement("referred_to"), place.schema, place.table)
        ):
            raise CanceisError(f"'{other}' refers to '{place.table}', so it cannot be replaced. Use mode := 'update'.")
        if self._beside:
            self._renames.append((place, aside := _aside(place)))
            self._replaced.append(aside)
        else:
            self.link.run(sql("DROP TABLE {table}", table=place.quoted))

    def create(self, place: Place, rows: Sql, is_audit: bool) -> None:
        db, link, made = self.db, self._beside or self.link, _aside(place) if self._beside else place
        ours = {title: portable(name(title), kind) for title, kind in db.columns(rows).items()}
        floats = {title: own for title, own in ours.items() if is_float(own[1])}
        odd = {title: sql("NOT isfinite({value})", value=value) for title, (value, _) in floats.items()}
        if not is_audit and (emptied := where_any(db, rows, odd)):
            db.notices.append(f"NaN and infinity in {listed(emptied)} of '{place.table}' are NULL there.")
        ours |= {title: (sent(*own), own[1]) for title, own in floats.items()}
        sizes = [sql("max(strlen({v}))" if kind == "VARCHAR" else "max(0)", v=value) for value, kind in ours.values()]
        (longest,) = db.run(sql("SELECT {sizes} FROM {rows}", sizes=sizes, rows=rows))
        kinds = ["TIMESTAMP" if kind.startswith("TIMESTAMP") else kind for _, kind in ours.values()]
        types = map(self.flavour.type_for, kinds, longest)
        columns = [sql("{c} {type}", c=name(title), type=Sql(own)) for title, own in zip(ours, types, strict=True)]
        link.run(sql("CREATE TABLE {table} ({columns})", table=made.quoted, columns=columns))
        if self._beside:
            self._made.append(made)
            if len(self._made) == 1:
                # A lack of rights must show before any data goes out.
                self._rename([(made, made := _aside(place))])
                self._made = [made]
            self._renames.append((made, place))
        link.insert(made.quoted, selected(rows, {title: sent(*own) for title, own in ours.items()}))
        back = sql("({q})", q=read_rows(link, sql("SELECT * FROM {table}", table=made.quoted)).query)
        theirs = [portable(name(title), kind) for title, kind in db.columns(back).items()]
        returned = [converted(own, kind) for own, (_, kind) in zip(theirs, ours.values(), strict=True)]
        digests = _digests(db, rows, [value for value, _ in ours.values()]), _digests(db, back, returned)
        for title in (title for title, one, other in zip(ours, *digests, strict=True) if one != other):
            raise CanceisError(
                f"{self.flavour.title} does not give back every value of {title} in '{place.table}' as it was sent. "
                "Change those values or the column's type, or export files. Nothing was changed there."
            )

    def commit(self) -> None:
        """The renames come first, since they can be taken back."""
        done: list[list[tuple[Place, Place]]] = []
        try:
            if self._beside:
                self._beside.commit()
                # MariaDB renames all or none.
                for some in [self._renames] if self.flavour is MARIADB else [[own] for own in self._renames]:
                    self._rename(some)
                    done.append(some)
            self.link.commit()
        except BaseException:
            self.link.rollback()
            for some in reversed(done):
                self._rename([(new, old) for old, new in reversed(some)])
            raise
        self._made = self._replaced

    def _rename(self, pairs: list[tuple[Place, Place]]) -> None:
        if self._beside and pairs:
            each = [self.flavour.statement("renamed", old=a.quoted, new=b.quoted, bare=name(b.table)) for a, b in pairs]
            self._beside.run(self.flavour.statement("rename", pairs=each))

    def close(self) -> None:
        """Drops what stands aside: the old tables after a commit, and else the new ones."""
        self.link.close()
        if self._beside:
            self._beside.rollback()
            for place in self._made:
                try:
                    self._beside.run(sql("DROP TABLE {table}", table=place.quoted))
                except self.link.Error:
                    # A notice would wait for a commit.
                    say(f"The table '{place.table}' is left over in the database. Drop it.")
            self._beside.close()


def _aside(place: Place) -> Place:
    return Place(place.schema, f"canceis_aside_{uuid.uuid4().hex[:16]}")


def _digests(db: Database, rows: Sql, values: list[Sql]) -> tuple[int, ...]:
    sums = [sql("sum(hash({value}))", value=value) for value in values]
    return db.run(sql("SELECT {sums} FROM {rows}", sums=sums, rows=rows))[0]


def read_rows(link: Link, query: Sql, into: Sql | None = None, paged: bool = True) -> Source:
    """Into the temporary table `_read`, if into no other. What is to be locked as it is read cannot be `paged`."""
    return read_mariadb(link, query, into, paged) if link.flavour is MARIADB else link.fetch([query], into, {})


@contextmanager
def odbc(db: Database, url: str) -> Iterator[Odbc]:
    """Its errors become ours, without the password."""
    address, server = Address(url), None
    try:
        yield (server := Odbc(db, address))
    except library().Error as error:
        raise CanceisError(f"the database said: {address.said(error)} Nothing was changed there.") from None
    finally:
        if server:
            server.close()
