"""Finds, in a subquery of a rule, the code lists that it reads and the cells of the unit that it names."""

from collections.abc import Callable
from itertools import pairwise

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.tokens import TokenType

from canceis_db.dictionary.code_lists import CodeList
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.edits.atoms import Cell, Subquery
from canceis_db.edits.functions import check_function, check_steady
from canceis_db.engine import user_sql
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import name

_GENERATORS = ("unnest", "range", "generate_series")
# The cell that is written at some place of the text, and where it ends; or None.
CellAt = Callable[[int], tuple[Cell, int] | None]


def read_subquery(text: str, start: int, dictionary: Dictionary, cell_at: CellAt) -> tuple[Subquery, int]:
    """The one whose bracket opens at `start`, and where it ends."""
    depth, found = 0, user_sql.tokens(text[start:])
    for count, token in enumerate(found, 1):  # noqa: B007
        depth += (token.token_type == TokenType.L_PAREN) - (token.token_type == TokenType.R_PAREN)
        if depth == 0:
            break
    found, own = found[:count], text[start : start + found[count - 1].end + 1]
    tree, words = _parsed(own), user_sql.words(own)
    spans: dict[int, tuple[int, tuple[str | CodeList | Cell, ...]]] = {}
    inner = {node.name.casefold() for node in tree.find_all(exp.TableAlias)}
    inner |= {column.name.casefold() for node in tree.find_all(exp.TableAlias) for column in node.columns}
    inner |= {node.alias.casefold() for node in tree.find_all(exp.Alias)}
    unread = tree.unnest() if text[:start].rstrip().lower().endswith("exists") else None
    every = any(
        not isinstance(star.parent, exp.Count) and star.parent is not unread for star in tree.find_all(exp.Star)
    )
    every |= any(join.method for join in tree.find_all(exp.Join)) or any(
        t.columns for t in tree.find_all(exp.TableAlias)
    )
    for table in _tables(tree):
        listed = dictionary.code_lists.find(tuple(part.name for part in table.parts), None if every else words)
        inner |= {table.alias_or_name.casefold(), *(column.casefold() for column, _ in listed.columns)}
        named = "" if table.alias else f" AS {name(table.name).text}"
        spans[table.parts[0].meta["start"]] = table.parts[-1].meta["end"] + 1, (listed, named)
    columns = {column.parts[0].meta.get("start") for column in tree.find_all(exp.Column)}
    parts: list[str | CodeList | Cell] = []
    done = 0
    for token, following in pairwise(found):
        if token.start < done:
            continue
        called = following.token_type == TokenType.L_PAREN
        outer = called or (token.start in columns and token.text.casefold() not in inner)
        if token.start not in spans and outer and (cell := cell_at(start + token.start)):
            spans[token.start] = cell[1] - start, (cell[0],)
        if token.start in spans:
            parts.append(own[done : token.start])
            done, replacement = spans[token.start]
            parts += replacement
        elif token.token_type != TokenType.STRING:
            check_steady(token.text, called)
    for call in tree.find_all(exp.Anonymous):
        if not dictionary.candidates(None, call.name):
            check_function(call.name)
    return Subquery((*parts, own[done:])), start + len(own)


def _parsed(text: str) -> exp.Expr:
    try:
        tree = sqlglot.parse_one(text, read="duckdb")
    except (SqlglotError, RecursionError):
        raise CanceisError(f"cannot read the subquery {text[:200]}. Match its brackets, and check its SQL.") from None
    if tree.find(exp.DML, exp.DDL, exp.Command, exp.Placeholder, exp.Parameter):
        raise CanceisError("a subquery in a rule may only read tables. Write a plain SELECT.")
    if tree.find(exp.TableSample):
        raise CanceisError("a sample differs from run to run. Keep it in a table, and read that.")
    return tree


def _tables(tree: exp.Expr) -> list[exp.Table]:
    common = {cte.alias.casefold() for cte in tree.find_all(exp.CTE)}
    tables = []
    for table in tree.find_all(exp.Table):
        if isinstance(table.this, exp.Identifier):
            tables += [table] * bool(table.db or table.name.casefold() not in common)
        elif table.this.sql("duckdb").partition("(")[0].lower() not in _GENERATORS:
            raise CanceisError(
                f"a rule reads no file and calls no table function, such as {table.this.sql('duckdb')[:80]}. "
                "Keep the code list in a table, as with CREATE TABLE name AS FROM ..."
            )
    return tables
