"""canceis_load: the responses, and their processing copy."""

from dataclasses import replace
from itertools import permutations

from canceis_db.define.edits import recompile
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.spelling import folded
from canceis_db.dictionary.tables import Table
from canceis_db.engine import sql as compose
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, counted, listed, redacted, unknown
from canceis_db.engine.procedure import Topic, procedure
from canceis_db.engine.sql import Sql, literal, name, numbered, sql
from canceis_db.engine.values import fits_bigint, is_float, is_number, key_text
from canceis_db.formats.portable import where_any
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.sources import has_own_keys, open_source
from canceis_db.store.definitions import forget_tables
from canceis_db.store.schema import objects, refuse_foreign
from canceis_db.store.shapes import standing_in
from canceis_db.store.undo import last_sequence, undo_after
from canceis_db.store.views import flags_name, refresh_views
from canceis_db.transfer.arguments import Load

_ROW_NUMBER = "row_number"
_OF_A_TABLE = {
    "spec": ("tables", "derived", "variables", "classes", "file_labels", "variable_labels", "cspro_files"),
    "audit": ("duplicates", "unparsed", "evaluations"),
}


@procedure(
    Topic.LOAD, "files", table_name="VARCHAR", rows="BIGINT", units="BIGINT", duplicates="BIGINT", unparsed="BIGINT"
)
def canceis_load(db: Database, given: Load) -> list[Row]:
    """Load a table of responses from a file, a table, a view, a query or a database."""
    name, unit, member = given.name, given.unit or [], given.member or []
    numbering = unit == [_ROW_NUMBER] and not member
    reading = {key: value for key, value in vars(given).items() if hasattr(Options, key)}
    options = replace(Options(**reading), member=[]) if numbering else Options(unit + member, **reading)
    if not name.strip():
        raise CanceisError("the table needs a name. Give one such as 'persons'.")
    if not unit and not has_own_keys(given.source, options):
        raise CanceisError(
            "unit is required. Name the column that identifies a unit, as in unit := 'household'. "
            f"If there is none, unit := '{_ROW_NUMBER}' numbers the rows."
        )
    db.progress.expect(read=35, store=30, copy=35)
    db.progress.begin("read")
    # Read before anything is undone, since the source may be a query on the very table that it replaces.
    incoming = compose.name("response", f"_canceis_incoming_{name}")
    opened = open_source(db, given.source, options, None if numbering else incoming)
    opened = _with_row_numbers(db, opened) if numbering else opened
    unit, member = opened.unit or unit, opened.member or member
    db.progress.begin("store")
    if not opened.stored:
        db.run(sql("CREATE TABLE {table} AS {query}", table=incoming, query=opened.query))
    with standing_in(db, name):
        _make_way(db, name)
        db.run(sql("ALTER TABLE {table} RENAME TO {name}", table=incoming, name=compose.name(name)))
        table = _table(db, name, unit, member)
        _drop_collations(db, table)
        db.progress.begin("copy")
        _refuse_null_keys(db, table)
        units, distinct = _count_units(db, table)
        _copy(db, table, given.on_duplicate, distinct)
        for column, query in opened.unparsed.items():
            rows, value = sql("({query})", query=query), compose.name("t", column)
            db.run("load.unparsed", variable=column, rows=rows, value=value, **_audited(table))
        row: Row = {"table_name": name, "unit": table.unit, "member": table.member, "source": redacted(given.source)}
        row |= {"loaded_after": last_sequence(db), "single_precision": opened.single_precision or None}
        db.insert(sql("spec.tables"), [row | {"query": given.query and redacted(given.query)}])
        _describe(db, name, opened)
        dictionary = Dictionary.read(db)
        _refuse_padded_keys(dictionary, table)
        recompile(dictionary, dictionary.edits)
        refresh_views(dictionary)
    summary = db.row("load.summary", table_name=name, response=table.response, units=units)
    if summary["unparsed"]:
        first = db.row(sql("FROM audit.unparsed WHERE table_name = $name ORDER BY row_number LIMIT 1"), name=name)
        db.notices.append(
            f"{counted(summary['unparsed'], 'cell')} of '{name}' did not fit the column's type, such as "
            f"'{first['value'][:40]}' in {first['variable']}, and will count as invalid. See audit.unparsed."
        )
    return [summary]


@procedure(Topic.LOAD, "running", unloaded="VARCHAR")
def canceis_unload(db: Database, name: str) -> list[Row]:
    """Remove a loaded table, its responses too, with its definitions and every step since its load.

    name: the table to remove
    """
    loaded = db.column(sql("SELECT table_name FROM spec.tables"))
    if name.lower() not in map(str.lower, loaded):
        raise unknown("table", name, loaded)
    with standing_in(db, name):
        _make_way(db, name)
        db.run(sql("DELETE FROM audit.written_back WHERE lower(table_name) = lower($name)"), name=name)
        dictionary = Dictionary.read(db)
        recompile(dictionary, dictionary.edits)
        refresh_views(dictionary)
    return [{"unloaded": name}]


def _with_row_numbers(db: Database, source: Source) -> Source:
    def with_key(query: Sql, number: str = "_canceis_row") -> Sql:
        return sql("SELECT {n} AS {key}, * FROM ({query}\n)", n=sql(number), key=name(_ROW_NUMBER), query=query)

    if _ROW_NUMBER in map(str.lower, db.columns(sql("({query}\n)", query=source.query))):
        return source
    unparsed = {column: with_key(query) for column, query in source.unparsed.items()}
    return replace(source, query=with_key(source.query, "row_number() OVER ()"), unparsed=unparsed)


def _describe(db: Database, table_name: str, source: Source) -> None:
    """Keep what the file says of itself and of its variables."""
    told = {
        "file_labels": source.labels,
        "variable_labels": [{"variable": column, "label": label} for column, label in source.variable_labels.items()],
        "classes": source.classes,
        "cspro_files": [source.origin] if source.origin else [],
    }
    for store, rows in told.items():
        db.insert(name("spec", store), [row | {"table_name": table_name} for row in rows])
    db.run("load.describe_from_file", table_name=table_name)


def _make_way(db: Database, table_name: str) -> None:
    """Remove an earlier load of the table, with all that rested on it; and any table of which nothing is left."""
    present, loaded = objects(db), db.rows(sql("FROM spec.tables"))
    names = {row["table_name"].lower(): row for row in loaded}
    if table_name.lower() not in names:
        wanted = [f"response.{table_name}", f"processing.{table_name}", f"audit.{flags_name(table_name)}"]
        refuse_foreign(present, wanted)
    going = [
        row
        for own, row in names.items()
        if own == table_name.lower() or not present & {f"response.{own}", f"processing.{own}"}
    ]
    for row in going:
        own = row["table_name"]
        flags, response, processing = name("audit", flags_name(own)), name("response", own), name("processing", own)
        db.run("load.drop_earlier_load", flags=flags, response=response, processing=processing)
        for store in (name(schema, table) for schema, tables in _OF_A_TABLE.items() for table in tables):
            db.run(sql("DELETE FROM {store} WHERE table_name = $name", store=store), name=own)
    if not going:
        return
    forget_tables(db, [row["table_name"] for row in going])
    if undone := undo_after(db, min(row["loaded_after"] for row in going)):
        db.notices.append(f"Table '{table_name}' was loaded before, so this first undid {listed(undone, most=100)}.")


def _table(db: Database, table_name: str, unit: list[str], member: list[str]) -> Table:
    columns = db.columns(name("response", table_name))
    spelled = {folded(column): column for column in columns}
    keys = []
    for key in unit + member:
        if folded(key) not in spelled:
            raise unknown("key column", key, columns, f" in the source of '{table_name}'")
        keys.append(key if key in columns else spelled[folded(key)])
    if len(set(keys)) < len(keys):
        raise CanceisError("unit and member name a column twice. In member, give only what tells members apart.")
    relation = name("processing", table_name)
    return Table(table_name, tuple(keys[: len(unit)]), tuple(keys[len(unit) :]), columns, relation)


def _drop_collations(db: Database, table: Table) -> None:
    """Kernels, workers and the audit compare text as it is written, so SQL must too."""
    made = sql("SELECT sql FROM duckdb_tables() WHERE schema_name = 'response' AND table_name = $name")
    if any(" COLLATE " in text for text in db.column(made, name=table.name)):
        for column in (column for column, kind in table.columns.items() if kind == "VARCHAR"):
            db.run(sql("ALTER TABLE {table} ALTER {c} TYPE VARCHAR", table=table.response, c=name(column)))
        db.notices.append(
            f"The text of '{table.name}' is compared as it is written, without its collation. Where two spellings "
            "are one code, recode them with canceis_update."
        )


def _refuse_null_keys(db: Database, table: Table) -> None:
    tests = {k: "{k} IS NULL" + " OR isnan({k})" * is_float(table.columns[k]) for k in table.keys}
    for key in where_any(db, table.response, lacking := {k: sql(test, k=name(k)) for k, test in tests.items()}):
        query = "SELECT count(*) AS count, min(_canceis_row, 5) AS examples FROM {rows} WHERE {lacking}"
        found = db.row(sql(query, rows=numbered(table.response), lacking=lacking[key]))
        raise CanceisError(
            f"the key {key} is NULL in {counted(found['count'], 'row')} of '{table.name}', such as row "
            f"{', '.join(map(str, found['examples']))}. Give each row its key, or load a query without these."
        )


def _refuse_padded_keys(dictionary: Dictionary, table: Table) -> None:
    """Keys of different types meet on their text, where '01' is not 1."""
    for other in dictionary.tables.values():
        for pair in zip(table.keys, other.keys, strict=False):
            if pair[0].casefold() != pair[1].casefold():
                break
            for (texts, key), (numbers, same) in permutations(zip((table, other), pair, strict=True)):
                padded = sql("SELECT min({k}) FROM {t} WHERE {k} SIMILAR TO '0[0-9]+'", k=name(key), t=texts.response)
                mixed = texts.columns[key] == "VARCHAR" and is_number(numbers.columns[same])
                if mixed and (example := dictionary.db.value(padded)):
                    raise CanceisError(
                        f"the key {pair[0]} is text such as '{example}' in '{texts.name}' and a number in "
                        f"'{numbers.name}', so their units would not meet. Load a query that casts or pads it."
                    )


def _count_units(db: Database, table: Table) -> tuple[int, bool]:
    """And whether the same pass shows that no key repeats, as it can where members are numbered."""
    members = sql("1")
    if len(table.member) == 1 and fits_bigint(table.columns[table.member[0]]):
        members = sql("bit_count(bit_or(CAST(1 AS UBIGINT) << CAST({key} & 63 AS UBIGINT)))", key=name(*table.member))
    found = db.row("load.units", response=table.response, keys=[name(key) for key in table.unit], members=members)
    return found["units"], bool(found["distinct"])


def _copy(db: Database, table: Table, on_duplicate: str, distinct: bool) -> None:
    keys, rows = [name("t", key) for key in table.keys], sql("FROM {table}", table=table.response)
    key = key_text(table.typed("t", table.keys))
    repeated = None if distinct else db.row("load.repeated_keys", response=table.response, keys=keys, key=key)
    if repeated and repeated["count"]:
        if on_duplicate == "error":
            members = "" if table.member else "name the member key if units have several rows, "
            raise CanceisError(
                f"'{table.name}' has {counted(repeated['count'], 'repeated key')} ({', '.join(table.keys)}), such as "
                f"{', '.join(repeated['examples'])}. Remove the repeats, {members}or pass on_duplicate := 'first'."
            )
        if not db.value(sql("SELECT current_setting('preserve_insertion_order')")):
            raise CanceisError("on_duplicate := 'first' needs the rows in order. SET preserve_insertion_order = true.")
        cells = [sql("{key}, {value}", key=literal(c), value=name("t", c)) for c in table.columns]
        db.run("load.duplicates", rows=numbered(table.response), keys=keys, cells=cells, **_audited(table))
        rows = table.first_rows
    db.run(sql("CREATE TABLE {table} AS {rows}", table=table.relation, rows=rows))


def _audited(table: Table) -> Row:
    return {"table_name": table.name, "unit": table.unit_text("t"), "member": table.member_text("t")}
