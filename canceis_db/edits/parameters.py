"""A rule's parameters, which are fixed when it is defined."""

import re

from canceis_db.edits.dlt import QUOTED
from canceis_db.engine import user_sql
from canceis_db.engine.database import Database
from canceis_db.engine.sql import literal
from canceis_db.engine.values import from_text, is_number

_CALL = re.compile(rf"--[^\n]*|{QUOTED}|(?P<call>\bgetvariable\s*\(\s*'(?P<name>(?:[^']|'')*)'\s*\))", re.IGNORECASE)


def with_values(db: Database, text: str) -> str:
    """With each getvariable('name') as the constant that it is now."""

    def constant(found: re.Match[str]) -> str:
        if not found["call"]:
            return found[0]
        user_sql.expression(db, found["call"])
        variable = db.variables[found["name"].replace("''", "'").lower()]
        value, kind = literal(str(variable["value"])), variable["type"]
        if (is_number(kind) or kind == "BOOLEAN") and re.fullmatch(
            r"[-+.0-9eE]+|true|false", text := value.text[1:-1], re.I
        ):
            return f"({text})" if text.startswith("-") else text
        return (
            value.text if kind == "VARCHAR" else f"DATE {value.text}" if kind == "DATE" else from_text(value, kind).text
        )

    return _CALL.sub(constant, text) if "getvariable" in text.lower() else text
