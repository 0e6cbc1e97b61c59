"""SQL that users pass to a procedure as text: it runs on the procedure's cursor, not on their connection."""

from itertools import pairwise

import duckdb
import sqlglot
from sqlglot.errors import TokenError
from sqlglot.tokens import Token, TokenType

from canceis_db.database import Database
from canceis_db.errors import CanceisError, unknown
from canceis_db.macros import MACRO_FILES, macro_names
from canceis_db.sql import Sql, name, sql, template

_WRITING = (TokenType.UPDATE, TokenType.DELETE, TokenType.INSERT, TokenType.MERGE, TokenType.COPY)


def tokens(text: str) -> list[Token]:
    try:
        return sqlglot.tokenize(text, read="duckdb")
    except TokenError as error:
        raise CanceisError(f"a quote or comment is never closed in: {text}") from error


def words(text: str) -> set[str]:
    """Every word that could be a name, in lower case."""
    return {token.text.casefold() for token in tokens(text) if token.token_type != TokenType.STRING}


def expression(db: Database, text: str) -> Sql:
    """One SQL expression, in brackets."""
    depth = 0
    found = tokens(text)
    for token in found:
        depth += (token.token_type == TokenType.L_PAREN) - (token.token_type == TokenType.R_PAREN)
        if depth < 0 or token.token_type == TokenType.SEMICOLON:
            break
    else:
        if found and depth == 0:
            _prepare(db, found)
            # The line break ends a trailing comment.
            return Sql(f"({text}\n)")
    raise CanceisError(f"'{text}' is not one SQL expression. Match its brackets and leave out semicolons.")


def one_statement(db: Database, text: str, kind: duckdb.StatementType) -> Sql:
    """One SQL statement of the given kind, without its semicolon."""
    statements = db.cursor.extract_statements(text)
    if len(statements) != 1 or statements[0].type != kind:
        raise CanceisError(f"give exactly one {kind.name} statement, not: {text.strip()}")
    found = [token for token in tokens(text) if token.token_type != TokenType.SEMICOLON]
    _prepare(db, found)
    return Sql(text[found[0].start : found[-1].end + 1])


def _prepare(db: Database, found: list[Token]) -> None:
    """Give the cursor the variables and macros that the text uses."""
    called = set()
    for index, (word, bracket) in enumerate(pairwise(found)):
        if bracket.token_type == TokenType.L_PAREN:
            called.add(word.text.lower())
            if word.text.lower() == "getvariable":
                _set_variable(db, found[index + 2 : index + 4])
    for index, (word, following) in enumerate(pairwise(found)):
        nested = word.token_type == TokenType.L_PAREN and found[index - 1].text.lower() in ("as", "materialized")
        if nested and following.token_type in _WRITING:
            raise CanceisError(f"a nested {following.text.upper()} would change data outside the audit. Leave it out.")
        if word.token_type == TokenType.PARAMETER and word.text == "$":
            raise CanceisError(f"${following.text} has no value here. Write getvariable('{following.text}').")
    for file in MACRO_FILES:
        if called & macro_names(file):
            db.run(Sql(template(file)))


def _set_variable(db: Database, argument: list[Token]) -> None:
    if [token.token_type for token in argument] != [TokenType.STRING, TokenType.R_PAREN]:
        raise CanceisError("inside text, getvariable takes a plain name. Write getvariable('name').")
    key = argument[0].text.lower()
    if key not in db.variables:
        raise unknown("SQL variable", key, db.variables, remedy="Set it with SET VARIABLE or --set.")
    if db.variables[key]["type"] == '"NULL"' or db.variables[key]["value"] is None:
        raise CanceisError(f"the SQL variable '{key}' is NULL. Give it a value, or write NULL in the text.")
    db.variables_read[key] = db.variables[key]


def share_variables(db: Database) -> None:
    """Copy the caller's variables to the cursor, where a view or a macro may read them too."""
    for variable in db.variables.values():
        if variable["type"] != '"NULL"':
            setting = sql("SET VARIABLE {n} = CAST($value AS {t})", n=name(variable["name"]), t=Sql(variable["type"]))
            db.run(setting, value=variable["value"])
