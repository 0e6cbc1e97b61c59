"""What the `source` of a load is, and which reader takes it."""

import glob
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import duckdb
import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from canceis_db.engine import user_sql
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, brief
from canceis_db.engine.sql import Sql, literal, name, sql
from canceis_db.formats.cspro.reader import read_cspro
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.servers.urls import is_url, read_server
from canceis_db.formats.statistical.reader import read_statistical
from canceis_db.formats.text.csv import read_csv
from canceis_db.formats.text.decoding import needs_code_page
from canceis_db.formats.text.fixed_width import read_fixed_width
from canceis_db.formats.workbooks.error_cells import refuse_errors_in
from canceis_db.formats.workbooks.excel import read_excel

_QUERY = re.compile(r"(?:\s|\(|--[^\n]*\n|/\*.*?\*/)*(?:select|from|with|values)[\s(*]", re.IGNORECASE | re.DOTALL)
_KINDS = {
    "csv": r"(csv|tsv|tab|psv|txt)(\.gz)?",
    "parquet": "parquet|pq",
    "excel": "xlsx|xlsm|xls|ods",
    "statistical": "sav|zsav|dta|sas7bdat|xpt",
    "cspro": "csdbe?",
}
_FILE = re.compile(rf".*\.({'|'.join(_KINDS.values())}|dat)|.*[/\\*].*", re.IGNORECASE)


def open_source(db: Database, source: str, options: Options, into: Sql | None = None) -> Source:
    """`into` names a new table that a reader may store the rows in, where that is quicker."""
    if is_url(source):
        options.allow("a database", "query")
        return read_server(db, source, options, into)
    is_file = options.layout is not None or options.dictionary is not None or _FILE.fullmatch(source)
    if is_file and "\n" not in source and (files := _matching(db, source)):
        return _files(db, files, options, into)
    if is_file and not _QUERY.match(source):
        raise CanceisError(f"no file matches '{source}'. A relative path starts from the working directory.")
    options.allow("a table or a query")
    if _QUERY.match(source):
        return _bound(db, user_sql.one_statement(db, source, duckdb.StatementType.SELECT))
    try:
        parts = [part.name for part in sqlglot.parse_one(source, into=exp.Table, read="duckdb").parts]
    except SqlglotError:
        parts = []
    # A name such as 'my table' would otherwise be read as a table and its alias.
    plain = re.search(r"\s", source) is None or '"' in source
    return _bound(db, sql("FROM {table}", table=name(*parts) if parts and plain else name(source)))


def has_own_keys(source: str, options: Options) -> bool:
    return options.dictionary is not None or re.search(rf"\.({_KINDS['cspro']})$", source, re.IGNORECASE) is not None


def query_of(db: Database, source: str, keys: list[str]) -> Sql:
    """For a source that needs no options. `keys` are columns that it must have, which tell its header from a title."""
    return open_source(db, source, Options(keys)).query


def _matching(db: Database, source: str) -> list[str]:
    with suppress(OSError, RuntimeError):  # a query too long for a path, or nobody's home
        if (path := db.path(source)).is_file():
            return [str(path)]
    if _QUERY.match(source) and not db.value(sql("SELECT current_setting('enable_external_access')")):
        return []
    return sorted(db.column(sql("FROM glob($path)"), path=source))


def _files(db: Database, files: list[str], options: Options, into: Sql | None) -> Source:
    if options.layout is not None:
        options.allow("fixed-width text", "layout", "record", "encoding", "decimal", "missing", "types", "headings")
        return read_fixed_width(db, files, _layout(db, options.layout, options.encoding), replace(options, layout=None))
    kinds = {next((k for k, ends in _KINDS.items() if re.search(rf"\.({ends})$", f, re.IGNORECASE)), "") for f in files}
    if kinds == {"cspro"} or options.dictionary is not None:
        options.allow("a CSPro file", "dictionary", "record", "encoding")
        return read_cspro(db, files, options, into)
    if kinds == {"parquet"}:
        options.allow("a Parquet file")
        return _parquet(db, files)
    if kinds == {"csv"}:
        options.allow("a CSV file", "encoding", "columns", "decimal", "missing", "types", "headings", "quotes")
        return read_csv(db, files, options, into)
    if kinds == {"excel"} and len(files) == 1:
        options.allow("a workbook", "sheet", "missing", "types", "headings")
        return read_excel(db, files[0], options)
    if kinds == {"statistical"} and len(files) == 1:
        options.allow("a statistical file", "encoding")
        return read_statistical(db, files[0], options.encoding)
    raise CanceisError(
        f"cannot tell from its extension how to read '{files[0]}'. Give CSV or Parquet files, one Excel, SPSS, "
        "Stata or SAS file, fixed-width text with its layout, or CSPro data with its dictionary."
    )


def _layout(db: Database, source: str, encoding: str | None) -> list[Row]:
    """A layout in a text file is taken to share the data's code page, unless it is sound as it is."""
    is_text = re.search(rf"\.({_KINDS['csv']})$", source, re.IGNORECASE) and (files := _matching(db, source))
    own = encoding if is_text and needs_code_page(files[0]) else None
    refuse_errors_in(db, open_source(db, source, Options(["start"], encoding=own, as_written=True)).query, source)
    return db.rows(open_source(db, source, Options(["start"], encoding=own)).query)


def _parquet(db: Database, files: list[str]) -> Source:
    """A folder such as year=2021 gives a column, unless the files have their own of that name."""
    query, paths = "read_parquet([{files}], union_by_name = true", [literal(glob.escape(file)) for file in files]
    own = sql(query + ", hive_partitioning = false)", files=paths)
    keys = {part.partition("=")[0].casefold() for part in Path(files[0]).parts if "=" in part}
    clash = keys and keys & set(map(str.casefold, db.columns(own)))
    return Source(sql("FROM {rows}", rows=own if clash else sql(query + ")", files=paths)))


def _bound(db: Database, query: Sql) -> Source:
    try:
        user_sql.refuse_temporary(db, sql("FROM ({query}\n)", query=query))
        db.columns(sql("({query}\n)", query=query))
    except duckdb.CatalogException as error:
        raise CanceisError(
            f"{brief(error)}\nA procedure sees no temporary table, registered DataFrame or uncommitted table. "
            "Copy it to an ordinary table first: CREATE TABLE name AS FROM ..., and commit."
        ) from error
    return Source(query)
