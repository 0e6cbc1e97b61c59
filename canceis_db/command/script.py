"""Runs a script statement by statement, and says where it stopped."""

import re
import shutil
from collections.abc import Iterator

import duckdb

from canceis_db.engine.errors import CanceisError, brief, passwords, redacted, unknown
from canceis_db.engine.procedure import PROCEDURES

_SHOWN_ROWS = 60


def run_script(connection: duckdb.DuckDBPyConnection, script: str, where: str, short: bool = False) -> None:
    """Print each result, and stop at the first error. If `short`, only the queries' results, each under its comment."""
    for line, statement in _statements(script):
        try:
            _refuse_in_transaction(connection, statement)
            if short and statement.startswith(("CALL", "SET")):
                connection.execute(statement).fetchall()
                continue
            if short:
                print(script.splitlines()[line - 2].removeprefix("-- "), flush=True)
            result = connection.sql(statement)
            if result is not None and result.columns != ["Success"]:
                _show(result)
        except duckdb.Error as error:
            raise CanceisError(f"{where}, line {line}: {_explained(error, statement)}") from error


def _refuse_in_transaction(connection: duckdb.DuckDBPyConnection, statement: str) -> None:
    """A procedure cannot tell that its caller has one open, but the runner can: two statements then share an id."""
    if set(re.findall(r"(canceis_\w+)\s*\(", statement.lower())) & set(PROCEDURES):
        first, second = (connection.execute("SELECT current_transaction_id()").fetchall() for _ in range(2))
        if first == second:
            raise CanceisError(
                "a procedure is a transaction of its own: it would not see this one's rows, and ROLLBACK would not "
                "undo it. COMMIT first; canceis_undo takes a step back."
            )


def _show(result: duckdb.DuckDBPyRelation) -> None:
    if result.columns[:4] == ["step", "sequence", "method", "parameters"]:
        # A step's counts would be squeezed out by what the script already says.
        result = result.select("COLUMNS(lambda c: c NOT IN ('parameters', 'version', 'started_at'))")
    if result.columns[-3:] == ["se", "se_error", "note"]:
        # The note is long. What se means is printed once, and audit.uncertainty has the rest.
        result = result.select("variable, value, domain, estimate, expectation, se, se_error")
    if len(result.columns) == 1 and result.columns[0] in ("explanation", "help"):
        print("\n".join(row[0] for row in result.fetchall()), flush=True)
    else:
        result.show(max_rows=_SHOWN_ROWS, max_width=shutil.get_terminal_size((200, 0)).columns)


def _statements(script: str) -> Iterator[tuple[int, str]]:
    """Each statement with the line on which it starts, cut by DuckDB's own tokenizer."""
    data = script.encode()
    start = None
    for offset, kind in duckdb.tokenize(script):
        if kind == duckdb.token_type.operator and data[offset : offset + 1] == b";":
            if start is not None:
                yield data.count(b"\n", 0, start) + 1, data[start:offset].decode()
            start = None
        elif start is None and kind != duckdb.token_type.comment:
            start = offset
    if start is not None:
        yield data.count(b"\n", 0, start) + 1, data[start:].decode()


def _explained(error: duckdb.Error, statement: str) -> str:
    """DuckDB says only that a call does not fit its macro. Say which argument does not."""
    message = _without_password(error, statement)
    near = re.search(r'syntax error at or near "(\w+)"', message)
    if near and re.search(rf"[{{,]\s*{near[1]}\s*:(?![:=])", statement):
        return f"{near[1]} is a word of SQL's own. As a label, put it in quotes: {{'{near[1]}': ...}}."
    mismatch = re.search(r'Macro "?(canceis_\w+)"?\(\) does not support', message, re.IGNORECASE)
    if not mismatch or not (procedure := PROCEDURES.get(mismatch[1].lower())):
        return message.removeprefix("Invalid Input Error: ")
    names = [parameter.name for parameter in procedure.parameters]
    unquoted = re.sub(r"(?s)\$(\w*)\$.*?\$\1\$|'[^']*'|--[^\n]*", "", statement)
    for given in re.findall(r'(\w+)"?\s*(?::=|=>)', unquoted):
        if given.lower() not in names:
            return f"{procedure.name}: {unknown('argument', given, names)}"
    return f"{procedure.name}: the arguments do not fit {procedure.signature()}"


def _without_password(error: duckdb.Error, statement: str) -> str:
    if "Input Error: canceis_" in str(error):
        return redacted(brief(error))
    # A quote and a semicolon in a password end the statement before the @.
    secrets = passwords(statement) or passwords(statement + "@") * ("://" in statement)
    if not secrets:
        return redacted(str(error))
    # DuckDB's excerpt, and the word at which it stopped, may begin or end inside a password.
    message = redacted(brief(error))
    quoted = re.findall(r"\w+", "".join(re.findall(r"""(?s)["'].*""", message)))
    if isinstance(error, duckdb.ParserException) or any(w.lower() in s.lower() for w in quoted for s in secrets):
        kind = message.partition(":")[0]
        return f"{kind}, not shown since it could hold the password. Check the statement; inside quotes, write ' twice."
    return message
