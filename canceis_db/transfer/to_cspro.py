"""An export to CSPro's text data: which table is which record, and what is carried over from the source."""

from contextlib import ExitStack

from canceis_db.dictionary.spelling import folded
from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, counted, listed
from canceis_db.engine.sql import name, numbered, sql
from canceis_db.formats.cspro.csdb import Csdb
from canceis_db.formats.cspro.dcf import Dcf, Record, parse_dcf
from canceis_db.formats.cspro.reader import fingerprint, open_data, read_dcf
from canceis_db.formats.cspro.text_data import TextData
from canceis_db.formats.cspro.writer import Writer
from canceis_db.formats.text.decoding import Style
from canceis_db.transfer.arguments import Export
from canceis_db.transfer.to_files import written_aside

_OTHER_ENDINGS = (".csdb", ".csdbe", ".dcf", ".gz", ".json", ".csv", ".xlsx", ".parquet", ".sav", ".dta")


def origins_of(db: Database, tables: list[Table]) -> dict[Table, Row]:
    found = {row["table_name"]: row for row in db.rows(sql("FROM spec.cspro_files"))}
    return {table: found[table.name] for table in tables if table.name in found}


def to_cspro(db: Database, given: Export, tables: list[Table]) -> list[Row]:
    target, origins = db.path(given.target), origins_of(db, tables)
    if given.mode == "update" or given.prefix or given.names or given.audit or given.format:
        raise CanceisError(
            "a CSPro file holds the tables alone, so it takes no prefix, names, audit, format or mode := 'update'. "
            "Export the audit to a folder."
        )
    if target.suffix.lower() in _OTHER_ENDINGS or target.is_dir():
        raise CanceisError(
            f"CSPro data goes out as text, and '{given.target}' is not that. Give a name such as edited.dat."
        )
    if given.dictionary:
        dcf = read_dcf(db, given.dictionary, next((origin["encoding"] for origin in origins.values()), None))
    else:
        dcf = _loaded_with(next(iter(origins.values())))
    edited = _records(db, dcf, tables, origins, all_named=given.tables is not None)
    origins = {table: origin for table, origin in origins.items() if table in edited.values()}
    source = _source(origins)
    carried = _carried(dcf, edited, origins, source)
    with ExitStack() as stack, written_aside(db, [target], given.mode) as aside:
        old = source and _loaded_with(source)
        data = source and old and stack.enter_context(open_data(db, old, source["files"], source["encoding"]))
        in_place = isinstance(data, TextData) and old == dcf and len(origins) == len(edited)
        lines = data.lines(number=True) if isinstance(data, TextData) and in_place else None
        writer = Writer(db, dcf, lines, moved=any(_loaded_with(origin) != dcf for origin in origins.values()))
        for record in sorted(dcf.records, key=lambda record: (len(record.levels), not record.required)):
            if record in edited:
                writer.add(record, edited[record])
            elif record.name.casefold() in carried and data and old and not in_place:
                _carry(db, writer, record, data, old.record(record.name))
        style = next((Style(**origin["style"]) for origin in origins.values()), Style())
        count = writer.write(aside / target.name, style)
    if carried:
        db.notices.append(f"The records {listed(carried.values())} were carried over from the source as they were.")
    if origins and not source:
        db.notices.append(
            "The source has changed or gone, or is not one file, so every line was made anew from its values."
        )
    for table in edited.values():
        _tell_of_losses(db, table, in_place)
    return [{"written": str(target), "rows": count}]


def _loaded_with(origin: Row) -> Dcf:
    return parse_dcf(origin["dictionary"], f"the dictionary of {origin['table_name']}")


def _records(
    db: Database, dcf: Dcf, tables: list[Table], origins: dict[Table, Row], all_named: bool
) -> dict[Record, Table]:
    """A table is the record that it was loaded from, or else the one whose items it has."""
    edited: dict[Record, Table] = {}
    for table in tables:
        columns = {*map(folded, table.columns)}
        found = [
            r for r in dcf.records if table in origins and r.name.casefold() == origins[table]["record"].casefold()
        ]
        found = [r for r in found if all(folded(item.name) in columns for item in r.ids)]
        found = found or [
            r for r in dcf.records if r.items and all(folded(i.name) in columns for i in r.columns if not i.parent)
        ]
        if not found and all_named:
            raise CanceisError(f"'{table.name}' has the ids and items of no record of the dictionary. Leave it out.")
        if not found:
            db.notices.append(f"'{table.name}' is no record of the dictionary, and was left out.")
        for record in found:
            if record in edited:
                raise CanceisError(
                    f"'{edited[record].name}' and '{table.name}' are both {record.name}. Name one in tables."
                )
            record.refuse_attachments()
            edited[record] = table
            if absent := [item.name for item in record.items if not item.parent and folded(item.name) not in columns]:
                db.notices.append(f"'{table.name}' lacks the items {listed(absent)}, which are blank.")
        items = {folded(item.name) for record in found for item in record.columns}
        if found and (extra := [column for column in table.variables if folded(column) not in items]):
            db.notices.append(f"The dictionary has no items {listed(extra)}, so those columns were left out.")
    if not edited:
        raise CanceisError("no table has the ids and items of a record of the dictionary. Give the right dictionary.")
    return edited


def _source(origins: dict[Table, Row]) -> Row | None:
    """What they were all loaded from, if it is still as it was."""
    if len({(origin["fingerprint"], _loaded_with(origin)) for origin in origins.values()}) != 1:
        return None
    return next((origin for origin in origins.values() if fingerprint(origin["files"]) == origin["fingerprint"]), None)


def _carried(dcf: Dcf, edited: dict[Record, Table], origins: dict[Table, Row], source: Row | None) -> dict[str, str]:
    """The records that the source has and no table does, by their names in lower case."""
    written, known = ({record.name.casefold() for record in own} for own in (edited, dcf.records))
    present = {own.casefold(): own for origin in origins.values() for own in origin["records"]}
    carried = {key: own for key, own in present.items() if key not in written}
    if lost := [own for key, own in carried.items() if key not in known]:
        raise CanceisError(
            f"the dictionary lacks the records {listed(lost)}, which would be lost. Give one that has them."
        )
    if carried and not source:
        files = listed(dict.fromkeys(file for origin in origins.values() for file in origin["files"]), most=3)
        raise CanceisError(
            f"the records {listed(carried.values())} would be lost: they are in no table of this export, and {files} "
            "is not the one unchanged source to carry them over from. Put the file back as it was, or load them too."
        )
    return carried


def _carry(db: Database, writer: Writer, record: Record, data: Csdb | TextData, old: Record) -> None:
    """By its values, into another layout."""
    old.refuse_attachments()
    source, rows = data.read(old, None, None), name("_carried")
    db.run(sql("CREATE OR REPLACE TEMP TABLE _carried AS FROM {rows}", rows=numbered(sql("({q})", q=source.query))))
    columns = db.columns(rows)
    if absent := [
        item.name for item in old.columns if folded(item.name) not in {folded(i.name) for i in record.columns}
    ]:
        db.notices.append(f"The dictionary has no items {listed(absent)}, so those were left out.")
    if source.unparsed:
        db.notices.append(f"The cells of {listed(source.unparsed)} that are no numbers went out blank.")
    writer.add(record, Table(old.name, ("_canceis_row",), (), columns, rows, repeats=False), rows)


def _tell_of_losses(db: Database, table: Table, in_place: bool) -> None:
    count = "SELECT count(*) FROM {audit} WHERE table_name = $name"
    if repeats := db.value(sql(count, audit=name("audit", "duplicates")), name=table.name):
        db.notices.append(f"Left out {counted(repeats, 'line')} of '{table.name}' that audit.duplicates lists.")
    if not in_place and db.value(sql(count, audit=name("audit", "unparsed")), name=table.name):
        db.notices.append(f"The cells of '{table.name}' in audit.unparsed went out blank, unless they were imputed.")
