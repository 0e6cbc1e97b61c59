"""What the `source` of a load is, and the query that reads it."""

import re
from dataclasses import dataclass, field

import duckdb
import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from canceis_db import user_sql
from canceis_db.database import Database
from canceis_db.errors import CanceisError, brief
from canceis_db.io.csv import read_csv
from canceis_db.sql import Sql, literal, name, sql

_QUERY = re.compile(r"(?:\s|\(|--[^\n]*\n|/\*.*?\*/)*(?:select|from|with|values)[\s(*]", re.IGNORECASE | re.DOTALL)
_FILE = re.compile(r".*\.(csv|tsv|txt|parquet|pq)(\.gz)?|.*[/\\*].*", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    query: Sql
    # For each column with cells that do not fit its type: the same query, with their text as `_canceis_text`.
    unparsed: dict[str, Sql] = field(default_factory=dict)


def open_source(db: Database, source: str, query: str | None, keys: list[str]) -> Source:
    if re.match(r"\w+://", source):
        raise CanceisError("a URL cannot be loaded yet. ATTACH the database or save the data, and load that.")
    if query is not None:
        raise CanceisError("query is for a database URL. To load a query's result, give the query as the source.")
    if _FILE.fullmatch(source) and "\n" not in source and (files := db.column(sql("FROM glob($path)"), path=source)):
        return _files(db, sorted(files), keys)
    if _QUERY.match(source):
        return _bound(db, user_sql.one_statement(db, source, duckdb.StatementType.SELECT))
    if _FILE.fullmatch(source):
        raise CanceisError(f"no file matches '{source}'. A relative path starts from the working directory.")
    try:
        parts = [part.name for part in sqlglot.parse_one(source, into=exp.Table, read="duckdb").parts]
    except SqlglotError:
        parts = []
    # A name such as 'my table' would otherwise be read as a table and its alias.
    plain = re.search(r"\s", source) is None or '"' in source
    return _bound(db, sql("FROM {table}", table=name(*parts) if parts and plain else name(source)))


def _files(db: Database, files: list[str], keys: list[str]) -> Source:
    if all(file.lower().endswith((".parquet", ".pq")) for file in files):
        return Source(sql("FROM read_parquet([{files}], union_by_name = true)", files=[literal(f) for f in files]))
    for file in files:
        if not re.search(r"\.(csv|tsv|txt)(\.gz)?$", file, re.IGNORECASE):
            raise CanceisError(f"cannot tell how to read '{file}'. Give CSV files (.csv, .tsv, .txt) or Parquet files.")
    return Source(*read_csv(db, files, keys))


def _bound(db: Database, query: Sql) -> Source:
    try:
        db.columns(sql("({query}\n)", query=query))
    except duckdb.CatalogException as error:
        raise CanceisError(
            f"{brief(error)}\nA procedure sees no temporary table, registered DataFrame or uncommitted table. "
            "Copy it to an ordinary table first: CREATE TABLE name AS FROM ..., and commit."
        ) from error
    return Source(query)
