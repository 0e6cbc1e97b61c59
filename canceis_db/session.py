"""Adding the procedures to a DuckDB connection, and answering their calls."""

import importlib
import json
import os
import threading
import uuid
import weakref
from pathlib import Path

import duckdb

from canceis_db.database import Database, Row, say
from canceis_db.errors import CanceisError, brief, redacted
from canceis_db.macros import MACRO_FILES
from canceis_db.procedure import PROCEDURES
from canceis_db.sql import literal, name, sql, template
from canceis_db.store.schema import open_store
from canceis_db.user_sql import share_variables

# Importing a module registers its procedures.
_MODULES = (
    "io.load",
    "io.export",
    "spec.describe",
    "spec.whole_dictionary",
    "spec.define",
    "store.undo",
    "methods.check",
    "methods.update",
    "methods.derive",
    "methods.deduce",
    "methods.nim",
    "methods.em",
    "methods.loglinear",
    "methods.wdi",
    "methods.align",
    "methods.truth_deck",
    "questions.check_in",
    "questions.dwellings",
    "questions.evaluate",
    "questions.explain",
    "questions.verify",
    "questions.uncertainty",
)
for _module in _MODULES:
    importlib.import_module(f"canceis_db.{_module}")

_READABLE_BY = "v1.5.0"
_sessions: weakref.WeakKeyDictionary[duckdb.DuckDBPyConnection, "Session"] = weakref.WeakKeyDictionary()


def connect(database: str | os.PathLike[str] = ":memory:", read_only: bool = False) -> duckdb.DuckDBPyConnection:
    """An ordinary DuckDB connection that has the procedures."""
    path = os.fspath(database)
    if not read_only and not path.startswith(":memory:") and path and not Path(path).exists():
        # Created apart, since a setting on the connection itself would bar others from opening the file beside it.
        duckdb.connect(path, config={"storage_compatibility_version": _READABLE_BY}).close()
    connection = duckdb.connect(path, read_only=read_only)
    try:
        # DuckDB counts the caller as one of its threads, but the caller only waits while a worker runs a procedure.
        connection.execute("SET external_threads = 0")
        return install(connection)
    except BaseException:
        connection.close()
        raise


def install(connection: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """Add the procedures to a connection. They last as long as it does; a second call changes nothing."""
    if connection not in _sessions:
        _sessions[connection] = Session(connection)
    return connection


class Session:
    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        # Weak, because the connection holds the UDF: a cycle would keep the file locked.
        self._connection = weakref.ref(connection)
        self._busy = threading.Lock()
        (catalog,) = connection.execute("SELECT current_database()").fetchall()[0]
        with connection.cursor() as cursor:
            db = Database(cursor)
            db.run(sql("USE {catalog}", catalog=name(catalog)))
            with db.transaction():
                open_store(db)
        # UDFs are shared by all connections to a database, and each must reach its own.
        udf = f"_canceis_call_{uuid.uuid4().hex}"
        text = duckdb.sqltype("VARCHAR")
        connection.create_function(udf, self.answer, [text], text, side_effects=True)
        macros = [procedure.macro(udf).text for procedure in PROCEDURES.values()]
        connection.execute(";\n".join([*macros, *map(template, MACRO_FILES)])).fetchall()

    def answer(self, request: str) -> str:
        call = json.loads(request)
        try:
            with self._busy:
                return json.dumps({"rows": self._run(call)}, default=str)
        except duckdb.Error as error:
            return json.dumps({"error": f"{call['procedure']}: {redacted(brief(error))}"})

    def _run(self, call: Row) -> list[Row]:
        connection = self._connection()
        if connection is None:
            raise CanceisError("the connection is gone. Open a new one with canceis_db.connect.")
        procedure = PROCEDURES[call["procedure"]]
        arguments = procedure.check(call["arguments"])
        with connection.cursor() as cursor:
            db = Database(cursor, {variable["name"].lower(): variable for variable in call["variables"] or []})
            db.run(sql("USE {schema}", schema=name(call["database"], call["schema"])))
            db.run(sql("SET enable_progress_bar = false"))
            db.run(sql("SET SESSION TimeZone = {zone}", zone=literal(call["time_zone"])))
            share_variables(db)
            with db.transaction(), db.resources:
                open_store(db)
                rows = procedure.run(db, arguments)
        for notice in db.notices:
            say(notice)
        return rows
