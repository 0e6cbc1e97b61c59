"""What to do about an error of DuckDB's own that a procedure meets."""

import re

from canceis_db.engine.errors import brief

# By what the message says, since the class is lost where an error is passed on with its place in front.
_REMEDIES = {
    r"Cannot open (file|database)|not a valid DuckDB": "Check the path, and your right to write there.",
    r"read-only mode": "Open the database for writing.",
    r"Could not set lock|being used by another process|different configuration": (
        "Close the other program or connection that has the file open."
    ),
    r"No space left|File too large|Disk quota|not enough space": (
        "Free some disk space, open the database again, and rerun the script."
    ),
    r"Out of Memory|failed to (allocate|pin|offload)": (
        "Raise memory_limit, work in a database file, or SET temp_directory to a disk with room."
    ),
    r"Conflict on|write-write conflict|another transaction has": (
        "Another connection, or a transaction that you left open, has changed the same table. Commit it, and try again."
    ),
    r"disabled (by|through) configuration": (
        "Your enable_external_access or disabled_filesystems forbids it. Add the folder to allowed_directories."
    ),
    r"an index depends|entries that depend on it": "Drop your index or constraint on it first.",
    r"(Function|Table) with name .* does not exist": (
        "A procedure sees no temporary table or macro, and nothing that is uncommitted."
    ),
}


def explained(error: BaseException) -> str:
    message = brief(error)
    if "Cannot launch in-memory database" in message:
        return "that is not a DuckDB file. Give one such as census.duckdb."
    if "Cannot execute statement" in message and "read-only mode" in message:
        return "this connection is in read-only mode. Open the database for writing."
    if "must appear in the GROUP BY clause" in message:
        where = message.partition("Binder Error")[0]
        return f"{where}an aggregate gives no value for each row. Add OVER (PARTITION BY ...), or use a subquery."
    remedy = next((remedy for said, remedy in _REMEDIES.items() if re.search(said, message)), None)
    return message if remedy is None or "A procedure sees" in message else f"{message}\n{remedy}"
