"""What a load and an export are told."""

from dataclasses import dataclass
from typing import Literal

from canceis_db.engine.procedure import Count, SourceText


@dataclass(frozen=True)
class Load:
    """
    name: the table's name. Loading a name again first undoes every step since its earlier load
    source: a file or a pattern of files, a table, a view, a query or a database URL
    unit: the columns that identify a unit; required, but for a CSPro file, which has id items. 'row_number' numbers the
        rows where there is none
    member: the columns that tell apart the rows of one unit. Without it, a CSPro record that repeats is numbered
    query: what to ask the database, if source is a URL
    on_duplicate: refuse a repeated key, or keep its first row and list the others in audit.duplicates
    encoding: the code page of a file that is not Unicode, such as 'cp1252'
    columns: the names for a CSV file that has no header
    decimal: the decimal mark, where separators could mark thousands or decimals, as in 1,200. A number that does not
        follow it is invalid
    missing: the words that mean no answer, such as ['NA', '.'], or [] for none. Needed where a text column has one
        and the file's numbers do not show what it means
    types: for columns whose type you know better, as in {age: 'INTEGER'} for ages padded with zeros; or the form of
        a date or time as DuckDB's strptime takes it, as in {born: '%d/%m/%Y'}
    sheet: the sheet of a workbook; by default the first
    layout: for fixed-width text, a source that gives each variable's start, and its width or end
    headings: how many rows under the header are more headings, such as units. 0 keeps every row
    quotes: false where double quotes are part of the answers. Tab-separated text that quotes no cell is read so by
        itself
    dictionary: for CSPro data, its .dcf file. A .csdb file has its own
    record: the kind of line to load, where a dictionary or a layout has several
    """

    name: str
    source: SourceText
    unit: list[str] | None = None
    member: list[str] | None = None
    query: str | None = None
    on_duplicate: Literal["error", "first"] = "error"
    encoding: str | None = None
    columns: list[str] | None = None
    decimal: Literal[",", "."] | None = None
    missing: list[str] | None = None
    types: dict[str, str] | None = None
    sheet: str | None = None
    layout: SourceText | None = None
    headings: Count | None = None
    quotes: bool | None = None
    dictionary: str | None = None
    record: str | None = None


@dataclass(frozen=True)
class Export:
    """
    target: a database URL, a workbook, a folder, a file for one table, or a CSPro data file
    tables: the tables to write; by default all
    mode: 'create' overwrites nothing, 'replace' does, and 'update' changes a database's own tables by key
    prefix: put in front of the name of each new table, sheet or file in a folder
    names: other names for tables at the target, as in {persons: 'field.people'}
    audit: false leaves out the flags and the audit's tables, which all but a single file get by default
    format: that of the files in a folder; by default Parquet. With 'sav' or 'dta', the flags and the audit go as CSV
    force: in an update, overwrite cells that others have changed since the load
    dictionary: the .dcf or .csdb file in whose layout to write CSPro data. For a .dat file, by default that of the load
    """

    target: str
    tables: list[str] | None = None
    mode: Literal["create", "replace", "update"] = "create"
    prefix: str = ""
    names: dict[str, str] | None = None
    audit: bool | None = None
    format: Literal["parquet", "csv", "sav", "dta"] | None = None
    force: bool = False
    dictionary: str | None = None
