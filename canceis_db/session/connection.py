"""Adding the procedures to a DuckDB connection, and answering their calls."""

import importlib
import json
import os
import pkgutil
import threading
import uuid
import weakref
from contextlib import suppress
from functools import partial
from pathlib import Path

import duckdb

from canceis_db import assess, define, methods, report, transfer  # noqa: F401
from canceis_db.engine.caller import Caller
from canceis_db.engine.cluster import reach
from canceis_db.engine.control import Control
from canceis_db.engine.database import Database, Row, at_home, say
from canceis_db.engine.errors import TOO_LATE, CanceisError, Interrupted, redacted
from canceis_db.engine.procedure import PROCEDURES
from canceis_db.engine.progress import is_watched
from canceis_db.engine.settings import settle
from canceis_db.engine.sql import name, sql, template
from canceis_db.engine.user_sql import MACROS, search, share_variables
from canceis_db.session import help  # noqa: F401
from canceis_db.session.calls import Call, hear_ctrl_c
from canceis_db.session.remedies import explained
from canceis_db.store.schema import SCHEMAS, open_store, refuse_schema_name

# Importing a module offers its procedures. Only the first level is searched, since the kernels below it load slowly.
for _floor in (define, transfer, methods, assess):
    for _module in pkgutil.iter_modules(_floor.__path__, f"{_floor.__name__}."):
        importlib.import_module(_module.name)

# The rows or the error, and what to tell the user.
Answer = tuple[Row, list[str]]

_READABLE_BY = "v1.5.0"
_sessions: weakref.WeakKeyDictionary[duckdb.DuckDBPyConnection, "Session"] = weakref.WeakKeyDictionary()


def connect(
    database: str | os.PathLike[str] = ":memory:", read_only: bool = False, cluster: str | None = None
) -> duckdb.DuckDBPyConnection:
    """An ordinary DuckDB connection that has the procedures. `cluster` is the address of a Dask scheduler."""
    path = at_home(os.fspath(database))
    refuse_schema_name(Path(path).name.partition(".")[0])
    try:
        if not read_only and not path.startswith(":memory:") and path and not Path(path).exists():
            # Created apart, since a setting on the connection itself would bar others from opening the file beside it.
            duckdb.connect(path, config={"storage_compatibility_version": _READABLE_BY}).close()
        connection = duckdb.connect(path, read_only=read_only)
    except (duckdb.IOException, duckdb.ConnectionException, duckdb.CatalogException) as error:
        raise type(error)(explained(error)) from None
    try:
        return install(connection, cluster)
    except BaseException:
        connection.close()
        raise


def install(connection: duckdb.DuckDBPyConnection, cluster: str | None = None) -> duckdb.DuckDBPyConnection:
    """Add the procedures to a connection. They last as long as it does; a second call can only set the cluster."""
    if cluster is not None:
        with reach(cluster) as reached:
            if reached.idle:
                raise CanceisError(
                    f"the scheduler at '{cluster}' has no worker. Start one with `dask worker {cluster}`."
                )
    hear_ctrl_c()
    if connection not in _sessions:
        _sessions[connection] = Session(connection)
    _sessions[connection].cluster = cluster or _sessions[connection].cluster
    return connection


def stop(connection: duckdb.DuckDBPyConnection) -> bool:
    """Stop the call that an interrupted statement left, and say whether it has ended."""
    call = _sessions[connection].call
    return call is None or call.stop()


def _places(caller: Caller, catalog: str) -> list[tuple[str, str]]:
    if catalog == "temp":
        raise CanceisError("search_path starts with the temporary schema, where no step can be kept. Leave temp out.")
    places = [place for place in caller.searched(catalog) if place[0].lower() != "temp"]
    for other, schema in places:
        if schema.lower() in SCHEMAS and other.lower() != catalog.lower():
            raise CanceisError(
                f"search_path has {other}.{schema}, which would be taken for the schema {schema} of '{catalog}'. "
                "Leave it out, and write the full names of its tables."
            )
    return places


class Session:
    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        # Weak, because the connection holds the UDF: a cycle would keep the file locked.
        self._connection = weakref.ref(connection)
        self._starting = threading.Lock()
        self._calls: dict[str, Call[Answer]] = {}
        self.call: Call[Answer] | None = None
        self.cluster: str | None = None
        with connection.cursor() as cursor:
            db = Database(cursor)
            settle(db)
            db.run(sql("USE {catalog}", catalog=name(Database(connection).catalog())))
            open_store(db)
            # DuckDB counts the caller as one of its threads, but the caller only waits while a procedure runs.
            with suppress(duckdb.InvalidInputException):  # the configuration is locked
                db.run(sql("SET external_threads = 0"))
        # UDFs are shared by all connections to a database, and each must reach its own.
        udf = f"_canceis_call_{uuid.uuid4().hex}"
        text = duckdb.sqltype("VARCHAR")
        connection.create_function(udf, self.answer, [text], text, side_effects=True)
        macros = [procedure.macro(udf).text for procedure in PROCEDURES.values()]
        connection.execute(";\n".join([*macros, *map(template, MACROS)])).fetchall()
        # DuckDB's own bar knows nothing of a procedure's progress, and would be drawn over ours.
        with suppress(duckdb.InvalidInputException):  # a notebook without ipywidgets, where it is off and cannot be set
            connection.execute("SET enable_progress_bar = false").fetchall()

    def answer(self, request: str) -> str:
        """From a request or its ticket, to the ticket again or the result."""
        ticket = request if request.startswith("#") else self._start(json.loads(request))
        call = self._calls[ticket]
        try:
            ended = call.ask()
        except KeyboardInterrupt:
            ended = False
            call.control.stopped.set()
        if not ended and not call.control.stopped.is_set():
            return ticket
        if not ended and not call.stop():
            return json.dumps({"error": f"{call.control.progress.title}: {Interrupted()}"})
        del self._calls[ticket]
        result, notices = call.outcome.result()
        for notice in notices:
            say(notice)
        if call.control.stopped.is_set() and "rows" in result:
            result = {"error": f"{call.control.progress.title}: {TOO_LATE}"}
        return json.dumps(result, default=str)

    def _start(self, request: Row) -> str:
        step = request["arguments"].get("name")
        control = Control(request["procedure"] + (f" '{step}'" if isinstance(step, str) else ""), self.cluster)
        with self._starting:
            ticket, earlier = f"#{uuid.uuid4().hex}", self.call
            self._calls = {key: call for key, call in self._calls.items() if not call.control.stopped.is_set()}
            self.call = self._calls[ticket] = Call(control, partial(self._answer, request, control, earlier))
        return ticket

    def _answer(self, request: Row, control: Control, earlier: Call[Answer] | None) -> Answer:
        try:
            # One at a time: a statement may hold two calls, and an interrupted one may still be rolling back.
            if earlier:
                with suppress(BaseException):
                    control.wait(earlier.outcome)
            control.check()
            return self._run(request, control)
        except duckdb.Error as error:
            reason = Interrupted() if control.stopped.is_set() else error
            return {"error": f"{request['procedure']}: {redacted(explained(reason))}"}, []

    def _run(self, request: Row, control: Control) -> Answer:
        connection = self._connection()
        if connection is None:
            raise CanceisError("the connection is gone. Open a new one with canceis_db.connect.")
        procedure = PROCEDURES[request["procedure"]]
        arguments = procedure.check(request["arguments"])
        with connection.cursor() as cursor, control.interruptible(cursor):
            variables = {variable["name"].lower(): variable for variable in request["variables"] or []}
            ours = set(PROCEDURES).union(*MACROS.values())
            temporary = [own for own in request["temporary"] or [] if own["name"].lower() not in ours]
            db = Database(cursor, variables, control, Caller(request["settings"], temporary))
            settle(db, db.caller.settings, is_watched())
            search(db, _places(db.caller, request["database"]))
            share_variables(db)
            open_store(db)
            with db.transaction(), db.resources:
                if procedure.writes:
                    db.run("store.claim")
                rows = procedure.run(db, arguments)
        return {"rows": rows}, db.notices
