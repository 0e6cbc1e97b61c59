"""SQL that users pass to a procedure as text: it runs on the procedure's cursor, not on their connection."""

import re
from collections.abc import Iterable
from itertools import pairwise

import duckdb
import sqlglot
from sqlglot.errors import TokenError
from sqlglot.tokens import Token, TokenType

from canceis_db.engine.caller import MEANINGS
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, unknown
from canceis_db.engine.settings import is_default
from canceis_db.engine.sql import Sql, join, literal, name, sql, statement, template

# The statements that make the plain SQL macros which come with the procedures, each with the names of its macros.
MACROS = {
    own: set(re.findall(r"TEMP MACRO (\w+)", template(own))) for own in ("census.generator", "wdi_variables.macros")
}
_WRITING = (TokenType.UPDATE, TokenType.DELETE, TokenType.INSERT, TokenType.MERGE, TokenType.COPY)
_DECOY = "_canceis_temporary_"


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


def one_statement(db: Database, text: str, *kinds: duckdb.StatementType) -> Sql:
    """One SQL statement of one of the given kinds, without its semicolon."""
    statements = db.cursor.extract_statements(text)
    if len(statements) != 1 or statements[0].type not in kinds:
        raise CanceisError(
            f"give exactly one {' or '.join(kind.name for kind in kinds)} statement, not: {text.strip()}"
        )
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
    for own, names in MACROS.items():
        if called & names:
            db.run(own)
    _note_settings(db, {token.text.lower() for token in found if token.token_type != TokenType.STRING})


def _note_settings(db: Database, used: set[str]) -> None:
    """The text means the same in every session, or no replay could reproduce it."""
    for key, signs in MEANINGS.items():
        if used & signs and key in db.caller.settings and not is_default(key, db.caller.settings[key]):
            notice = f"Your {key} does not hold for SQL passed as text. Spell it out there: //, DESC, COLLATE."
            db.notices += [notice] * (notice not in db.notices)


def search(db: Database, places: Iterable[tuple[str, str]]) -> None:
    """Look for bare names in these catalogs and schemas. The first becomes the cursor's own."""
    path = ",".join(name(*place).text for place in dict.fromkeys(places))
    db.run(sql("SET search_path = {path}", path=literal(path)))


def refuse_temporary(db: Database, query: Sql) -> None:
    """Refuse a statement that, in the caller's session, would read one of their temporary objects.

    DuckDB decides that, by binding it among decoys. So views, macros, CTEs and qualified names count as they do there.
    """
    if not db.caller.temporary:
        return
    ours = {found["name"].lower() for found in db.rows("replay.work_objects")}
    theirs = list({(o["name"], o["kind"]): o for o in db.caller.temporary if o["name"].lower() not in ours}.values())
    made, dropped = [sql("SET VARIABLE _canceis_armed = false")], [sql("RESET VARIABLE _canceis_armed")]
    for number, own in enumerate(theirs):
        marker, is_macro, of_rows = f"{_DECOY}{number}", "macro" in own["kind"], own["kind"] == "table_macro"
        parts = {"kind": Sql("MACRO" if is_macro else "VIEW"), "name": name(own["name"]), "marker": literal(marker)}
        # Other arguments than its one fail too, with the name of that one.
        parts |= {"parameters": Sql(f"({marker})" * is_macro), "opening": Sql("TABLE " * of_rows)}
        made.append(statement("session.decoy", **parts))
        dropped.append(sql("DROP {kind} {opening}temp.main.{name}", **parts))
    db.run(join([*made, sql("SET VARIABLE _canceis_armed = true")], ";\n"))
    try:
        db.run(sql("EXPLAIN {query}", query=query))
    except duckdb.Error as error:
        if hit := re.search(rf"{_DECOY}(\d+)", str(error)):
            raise temporary(theirs[int(hit[1])]) from None
        raise
    db.run(join(dropped, ";\n"))


def temporary(own: dict[str, str]) -> CanceisError:
    kind = {"table": "table", "view": "view or registered DataFrame"}.get(own["kind"], "macro")
    return CanceisError(
        f"in your session '{own['name']}' is a temporary {kind}. A procedure sees no temporary table, view or macro, "
        "and no registered DataFrame. Make a permanent copy under another name, as with CREATE TABLE name AS FROM ...; "
        f"or, for a permanent '{own['name']}' that it hides, drop it or write database.schema.name."
    )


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
