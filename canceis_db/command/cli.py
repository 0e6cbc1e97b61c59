"""The command `canceis`."""

import argparse
import atexit
import gc
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import NoReturn

import duckdb

from canceis_db.command.demo import EXAMPLES, demo_script, leave_script
from canceis_db.command.script import run_script
from canceis_db.command.streams import prepare_streams
from canceis_db.engine.database import LOG, Database, at_home, say
from canceis_db.engine.errors import CanceisError, brief, counted, is_interruption, listed, redacted
from canceis_db.engine.sql import name, sql
from canceis_db.engine.version import __version__
from canceis_db.formats.text.decoding import decode, read_text
from canceis_db.session.connection import connect, stop

DONE, ERROR, UNRESOLVED, INTERRUPTED = 0, 1, 3, 130
_FIRST_STEPS = """to begin:
  canceis demo                                   see it work, and get a script to change
  canceis run script.sql --db census.duckdb      run your own
  canceis report --db census.duckdb report.html  see what it did
  canceis run -c "CALL canceis_help()"           list the procedures
"""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _arguments(sys.argv[1:] if argv is None else argv)
    if argv is None:
        # The libraries that load on first use make millions of lasting objects, which are not worth going over.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        prepare_streams()
    try:
        return _report(arguments) if arguments.command == "report" else _run(arguments)
    except (duckdb.Error, RuntimeError, KeyboardInterrupt) as error:
        if is_interruption(error):
            say("Interrupted. Each call was done whole or not at all.")
            if argv is None:
                # Python would wait for a kernel that is still compiling.
                os._exit(INTERRUPTED)
            return INTERRUPTED
        if not isinstance(error, duckdb.Error):
            raise
        say(f"Error: {redacted(str(error))}")
        return ERROR


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(redacted(message))


def _arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="canceis",
        description="Census edit and imputation as SQL, inside DuckDB.",
        epilog=_FIRST_STEPS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"canceis-db {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser(
        "run", help="run SQL scripts", epilog="Exit status: 0 done, 1 error, 2 usage, 3 unresolved."
    )
    run.add_argument("scripts", nargs="*", type=at_home, metavar="SCRIPT.sql", help='"-" reads standard input')
    run.add_argument("-c", dest="sql", action="append", default=[], metavar="SQL", help="run this, after any scripts")
    run.add_argument("--encoding", help="the scripts' code page, such as cp1252 (default: UTF-8)")
    demo = commands.add_parser("demo", help="impute a generated census, and leave its script and report here")
    demo.add_argument("example", nargs="?", default="demo", choices=EXAMPLES, help="a shipped script (default: demo)")
    report = commands.add_parser("report", help="write an HTML report of the steps in a database")
    report.add_argument("target", metavar="OUT.html")
    report.add_argument("--db", required=True, type=at_home, metavar="FILE", help="the DuckDB file, which is only read")
    report.add_argument("--title", help="the report's heading")
    report.add_argument("--by", action="append", metavar="COLUMN", help="the quality table's areas; may be repeated")
    report.add_argument("--sampling-weight", metavar="COLUMN", help="the quality table's weight")
    for command in (run, demo):
        command.add_argument("--db", default=":memory:", metavar="FILE", help="the DuckDB file (default: in memory)")
        command.add_argument(
            "--set", action="append", default=[], type=_setting, metavar="NAME=VALUE", help="for getvariable('NAME')"
        )
        command.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler, such as tcp://10.0.0.5:8786")
        command.add_argument("--show-sql", action="store_true", help="print each statement that a procedure runs")
        command.add_argument("--strict", action="store_true", help="exit with 3 if a step leaves units unresolved")
    if argv and argv[0] == "run":
        # Scripts and options may come in any order.
        arguments = run.parse_intermixed_args(argv[1:], argparse.Namespace(command="run"))
        if not arguments.scripts and not arguments.sql:
            run.error('give a script, "-" for standard input, or -c "SQL"')
        return arguments
    return parser.parse_args(argv)


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not '{text}'")
    return key, value


def _scripts(arguments: argparse.Namespace) -> list[tuple[str, str]]:
    """The name and text of each script. All are read first, so that a wrong path stops the run before it starts."""
    if arguments.command == "demo":
        return [demo_script(arguments.example)]
    files = [
        ("standard input", decode(sys.stdin.buffer.read(), "standard input", arguments.encoding))
        if path == "-"
        else (path, read_text(path, arguments.encoding))
        for path in arguments.scripts
    ]
    return files + [("-c", text) for text in arguments.sql]


def _report(arguments: argparse.Namespace) -> int:
    if not Path(arguments.db).is_file():
        raise CanceisError(f"there is no file '{arguments.db}'. Give --db the one that `canceis run --db` wrote.")
    options = {"title": arguments.title or None, "by": arguments.by, "sampling_weight": arguments.sampling_weight}
    given = {key: value for key, value in options.items() if value is not None}
    call = "SELECT needs_attention FROM canceis_report(?" + "".join(f', "{key}" := ?' for key in given) + ")"
    with connect(arguments.db, read_only=True) as connection, ExitStack() as stack:
        stack.callback(stop, connection)
        try:
            ((found,),) = connection.execute(call, [arguments.target, *given.values()]).fetchall()
        except duckdb.InvalidInputException as error:
            raise CanceisError(brief(error).removeprefix("Invalid Input Error: ")) from None
    print(f"Wrote {arguments.target}, with {counted(found, 'point')} for attention.")
    return DONE


def _run(arguments: argparse.Namespace) -> int:
    scripts = _scripts(arguments)
    started = datetime.now(UTC).replace(tzinfo=None)
    with connect(arguments.db, cluster=arguments.cluster) as connection, ExitStack() as stack:
        stack.callback(stop, connection)
        db = Database(connection)
        # DuckDB opens a CSV or Parquet file as a database in memory, where all the work would be lost.
        stored = db.value(sql("SELECT path FROM duckdb_databases() WHERE database_name = current_database()"))
        if not arguments.db.startswith(":memory:") and stored in (None, ":memory:"):
            raise CanceisError(f"'{arguments.db}' is not a DuckDB file. Give --db one such as census.duckdb.")
        if arguments.show_sql:
            stack.callback(LOG.setLevel, LOG.level)
            stack.callback(LOG.removeHandler, handler := logging.StreamHandler(sys.stderr))
            LOG.addHandler(handler)
            LOG.setLevel(logging.DEBUG)
        for key, value in arguments.set:
            db.run(sql("SET VARIABLE {key} = $value", key=name(key)), value=value)
        for where, script in scripts:
            run_script(connection, script, where, short=arguments.command == "demo")
        if arguments.command == "demo":
            say(leave_script(*scripts[0]))
        if arguments.strict:
            query = sql("SELECT step FROM audit.steps WHERE unresolved > 0 AND started_at >= $since ORDER BY sequence")
            if steps := db.column(query, since=started):
                say(f"Units were left unresolved by {listed(steps)}. See diagnostics.unresolved.")
                return UNRESOLVED
    return DONE
