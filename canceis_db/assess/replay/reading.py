"""What the user's own SQL in a step reads. In a replay, every way to the five schemas must lead to the scratch ones."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.tokens import TokenType

from canceis_db.engine import user_sql
from canceis_db.engine.database import Database, Row
from canceis_db.engine.sql import Sql
from canceis_db.store.schema import SCHEMAS


class View(NamedTuple):
    schema: str
    name: str
    # All that follows the name in CREATE VIEW.
    body: Sql


@dataclass
class Reading:
    # Those of the views and macros that it names too.
    words: set[str] = field(default_factory=set)
    # Those over the five schemas, each after the ones that it reads. A view is bound where it is stored.
    views: list[View] = field(default_factory=list)
    # It uses what another session may see otherwise: a macro of the user's, or a time with its zone.
    of_session: bool = False


class Catalog:
    """The user's own views and macros."""

    def __init__(self, db: Database) -> None:
        self._db, self._name = db, db.catalog().casefold()

    @cached_property
    def _objects(self) -> list[Row]:
        return self._db.rows("replay.user_objects", ours=list(SCHEMAS))

    def unqualified(self, text: str) -> str:
        """With census.processing.persons as processing.persons."""
        found = user_sql.tokens(text)
        for catalog, dot, schema, second in reversed(list(zip(found, found[1:], found[2:], found[3:], strict=False))):
            ours = catalog.text.casefold() == self._name and schema.text.casefold() in (*SCHEMAS, "main")
            if ours and dot.token_type == second.token_type == TokenType.DOT:
                text = text[: catalog.start] + text[schema.start :]
        return text

    def reading(self, text: str, within: tuple[Row, ...] = ()) -> Reading:
        words = user_sql.words(text)
        reading = Reading(set(words))
        if "delete" in words and "using" not in words:
            # The FROM of a DELETE reads no other row.
            reading.words -= (
                {"from"} if sum(t.token_type == TokenType.FROM for t in user_sql.tokens(text)) == 1 else set()
            )
        tables = _tables(text) if "from" in words else set()
        for own in self._objects if words & {"from", "("} else ():
            if own["name"].casefold() in (tables if own["is_view"] else words) and own not in within:
                definition = self.unqualified(own["sql"])
                inner = self.reading(definition, (*within, own))
                reading.words |= inner.words
                reading.views += inner.views
                reading.of_session = True
                if own["is_view"] and inner.words & set(SCHEMAS):
                    reading.views.append(View(own["schema"], own["name"], Sql(_after_name(definition))))
        return reading


def _tables(text: str) -> set[str]:
    """The names of the tables that it reads outside the five schemas; any of its words, where sqlglot cannot tell."""
    try:
        tree = sqlglot.parse_one(text, read="duckdb")
    except SqlglotError:
        tree = exp.Command()
    if isinstance(tree, exp.Command):
        return user_sql.words(text)
    return {table.name.casefold() for table in tree.find_all(exp.Table) if table.db.casefold() not in SCHEMAS}


def _after_name(definition: str) -> str:
    found = user_sql.tokens(definition)[3:]
    body = next(token for token in found if token.token_type in (TokenType.ALIAS, TokenType.L_PAREN))
    return definition[body.start :]
