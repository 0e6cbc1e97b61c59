"""What a procedure's macro reports of the caller's session, which a cursor does not share."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from canceis_db.engine.sql import TRUE, Sql, any_of, literal, name, sql, statement

# These say where the caller is and what they read, so a cursor takes them over.
FOLLOWED = ("TimeZone", "home_directory", "file_search_path", "binary_as_string")
# Settings under which the user's own SQL would mean something else, with the words that show it.
MEANINGS = {
    "integer_division": {"/"},
    "default_order": {"order by", "list_sort"},
    "default_null_order": {"order by", "list_sort"},
    "default_collation": {"order by", "=", "<>", "!=", "<", ">", "in", "like"},
}
_PART = r'"(?:[^"]|"")*"|[^".,]+'


class Reads(Enum):
    """What an argument's text reaches in the caller's session."""

    SQL = "SQL"
    SOURCE = "a file, a table or a query"


@dataclass(frozen=True)
class Caller:
    settings: dict[str, Any] = field(default_factory=dict)
    # Each has `name` and `kind`: table, view, macro or table_macro. A registered DataFrame is a view.
    temporary: list[dict[str, str]] = field(default_factory=list)

    def searched(self, catalog: str) -> list[tuple[str, str]]:
        """The catalog and schema of each place where a bare name is looked for, in order."""
        entries = re.findall(rf"(?:({_PART})\.)?({_PART})", self.settings.get("search_path", ""))
        places = [(unquote(own) or catalog, unquote(schema)) for own, schema in entries]
        return list(dict.fromkeys([*places, (catalog, "main")]))


def reporting(texts: Collection[str], sources: Collection[str], stored: bool) -> dict[str, Sql]:
    """The slots of a procedure's macro that give a Caller."""
    pairs = [sql("{key}, current_setting({key})", key=literal(key)) for key in ("search_path", *FOLLOWED, *MEANINGS)]
    # Listing the macros takes as long as a small call, so it is left out where no argument could reach one.
    tests = [TRUE] * stored
    tests += [sql("contains(CAST({p} AS VARCHAR), '(')", p=name(p)) for p in texts]
    tests += [statement("session.names_no_file", source=name(p)) for p in sources]
    return {
        "settings": sql("json_object({pairs})", pairs=pairs),
        "temporary": statement("session.temporary", calls_macros=any_of(tests)) if tests else sql("NULL"),
    }


def unquote(part: str) -> str:
    return part[1:-1].replace('""', '"') if part.startswith('"') else part
