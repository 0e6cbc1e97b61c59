"""Staged records in parts of whole imputation groups, each for a worker's own DuckDB. See parts.sql."""

import io
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from canceis_db.engine.database import Database, Row
from canceis_db.engine.settings import settle
from canceis_db.engine.sql import TRUE, Sql, alias, alike, literal, name, sql, statement
from canceis_db.records.encoding import key_range
from canceis_db.records.scope import Scope

# Smaller parts cost more to send than to work on, and each may take a pass over the members.
FEWEST_RECORDS, _MOST_PARTS = 50_000, 128
_PARTS_PER_THREAD = 2


class Sent(NamedTuple):
    types: dict[str, str]
    rows: pa.Table


# The work tables, by name.
Part = dict[str, Sent]


def cut(db: Database, scope: Scope, records: int, threads: int) -> list[Row]:
    """No parts if one would have most of the records. It ends with a whole group, so one of two may pass a half."""
    size = max(FEWEST_RECORDS, records // min(_PARTS_PER_THREAD * threads, _MOST_PARTS) + 1)
    size = min(size, max(5 * FEWEST_RECORDS, records // _MOST_PARTS))
    parts = db.rows("parts.cut", groups=[*map(name, scope.group_columns)], size=size)
    return parts if max(part["records"] for part in parts) <= 0.6 * records else []


def fetch(db: Database, scope: Scope, part: Row, by_id: list[str]) -> Part:
    """`by_id` names further work tables, of which the part gets its records' rows."""
    about = {key: part[key] for key in ("part", "first", "last")}
    units = statement("parts.units", **about, same_group=alike("s", "u", scope.group_columns))
    if unbroken := part["records"] == part["last"] - part["first"] + 1:
        units = sql("(FROM _units WHERE id BETWEEN {first} AND {last})", first=part["first"], last=part["last"])
    queries = {"_units": sql("FROM {units}", units=units)}
    queries |= {own: sql("FROM {t} WHERE id IN (SELECT id FROM {units})", t=name(own), units=units) for own in by_id}
    queries |= {own.copy: sql("FROM {copy}", copy=name(own.copy)) for own in scope.code_lists}
    if scope.members:
        near = key_range(db, scope, units)
        whole = (
            unbroken and near is not TRUE and not scope.order and scope.key_types != ["VARCHAR"] and not scope.keys[1:]
        )
        queries["_members"] = statement("parts.members", near=near, whole=literal(whole), keys=scope.keys, units=units)
    return {table: Sent(db.columns(name(table)), db.arrow(query)) for table, query in queries.items()}


@contextmanager
def opened(part: Part, time_zone: str) -> Iterator[Database]:
    """On a worker, whose other threads have parts of their own."""
    with duckdb.connect(config={"threads": 1}) as connection:
        db = Database(connection)
        settle(db, {"TimeZone": time_zone})
        for table, (types, rows) in part.items():
            columns = [alias(sql("CAST({c} AS {t})", c=name(c), t=Sql(kind)), c) for c, kind in types.items()]
            with db.lent("_sent", rows):
                db.run("parts.take", table=name(table), columns=columns)
        yield db


@dataclass(frozen=True)
class Packed:
    """Something that holds a database, such as a plan. It is unpacked around another."""

    pickled: bytes

    @classmethod
    def of(cls, thing: object) -> "Packed":
        class Packer(pickle.Pickler):
            def persistent_id(self, held: object) -> str | None:
                return "database" if isinstance(held, Database) else None

        Packer(file := io.BytesIO()).dump(thing)
        return cls(file.getvalue())

    def around(self, db: Database) -> Any:
        class Unpacker(pickle.Unpickler):
            def persistent_load(self, _: object) -> Database:
                return db

        return Unpacker(io.BytesIO(self.pickled)).load()
