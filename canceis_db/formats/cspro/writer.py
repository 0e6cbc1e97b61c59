"""CSPro's text data from tables. A line of the source keeps every character but those of its changed items."""

from collections.abc import Sequence
from pathlib import Path

from canceis_db.dictionary.spelling import folded
from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database, logged
from canceis_db.engine.errors import CanceisError, counted
from canceis_db.engine.sql import (
    FALSE,
    NULL,
    TRUE,
    Sql,
    alias,
    all_of,
    any_of,
    case,
    literal,
    name,
    numbered,
    sql,
    statement,
)
from canceis_db.engine.values import as_text, key_text, member_ordering
from canceis_db.formats.cspro.dcf import Dcf, Item, Record
from canceis_db.formats.cspro.fields import cut, field, id_text, written
from canceis_db.formats.cspro.value_sets import not_applicable
from canceis_db.formats.portable import where_any
from canceis_db.formats.text.decoding import Style

# Stands before the text of a value that does not fit its item.
_MISFIT = "\x1f"


class Writer:
    def __init__(self, db: Database, dcf: Dcf, lines: Sql | None, moved: bool) -> None:
        """`lines` are those of the source, if it is there and in this layout. `moved` says that it had another."""
        self._db, self._dcf, self._has_source = db, dcf, lines is not None
        self._blanks = max(dcf.record_type.end, *(record.length for record in dcf.records))
        self._edited: list[int] = []
        self._moved = moved
        db.run("cspro.source_lines" if lines else "cspro.no_source_lines", lines=lines)
        db.run("cspro.out")

    def add(self, record: Record, table: Table, response: Sql | None = None) -> None:
        """Where there is no source, the first record to be added counts most for the order of the cases."""
        db, kind = self._db, self._dcf.records.index(record) + 1
        spelled = {folded(column): column for column in table.columns}
        columns = {item: spelled[folded(item.name)] for item in record.columns if folded(item.name) in spelled}
        rows = response or numbered(table.response)
        if table.repeats:
            rows = statement("cspro.first_rows", rows=rows, table_name=literal(table.name))
        same_row = all_of(sql("{p} = {r}", p=name("p", key), r=name("r", key)) for key in table.keys)
        differs = {
            c: sql("{p} IS DISTINCT FROM {r}", p=name("p", c), r=NULL if c in table.derived else name("r", c))
            for c in columns.values()
        }
        pairs = sql("{p} AS p JOIN {r} AS r ON {same}", p=table.relation, r=rows, same=same_row)
        changed = set(where_any(db, pairs, differs))
        texts = self._texts(table, columns, differs, changed)
        order = [own for key in table.keys for own in member_ordering(name("p", key), table.columns[key])]
        texts += [alias(own, f"k{n}") for n, own in enumerate(order)]
        texts.append(alias(key_text(table.typed("p", table.keys)), "key"))
        db.run("cspro.edited_rows", processing=table.relation, response=rows, same_row=same_row, kind=kind, texts=texts)
        items = self._due(list(columns), table)
        lines = self._overlaid(record, items)
        self._refuse_disagreement(items, lines, table)
        db.run(
            "cspro.edited_lines",
            lines=lines,
            kind=kind,
            offset=len(self._edited) << 40,
            order=[name(f"k{n}") for n in range(len(order))],
            touched=any_of(sql("t{n} IS NOT NULL", n=n) for n in items),
        )
        self._edited.append(kind)

    def _texts(self, table: Table, columns: dict[Item, str], differs: dict[str, Sql], changed: set[str]) -> list[Sql]:
        """For `_edited`: each item's characters where they are due, and whether one that overlaps another changed."""
        by_name, parents = {item.name: column for item, column in columns.items()}, {item.parent for item in columns}
        texts = []
        for n, (item, column) in enumerate(columns.items()):
            value, due, in_new_line = name("p", column), FALSE, TRUE
            if column in changed:
                # A new row has a donor's values, of which those in columns that no step changed may be stale.
                due = sql("r._canceis_row IS NULL OR {differs}", differs=differs[column])
            if item.parent and (parent := by_name.get(item.parent)):
                in_new_line = sql("{parent} IS NULL AND {value} IS NOT NULL", parent=name("p", parent), value=value)
                if self._moved:
                    in_new_line = sql("NOT ({differs})", differs=differs[parent]) if parent in changed else TRUE
            text = _characters(item, value, table.columns[column], FALSE if column not in changed else differs[column])
            when = sql("{due} OR s.written IS NULL AND {new}", due=due, new=in_new_line)
            texts.append(sql("CASE WHEN {when} THEN {text} END AS t{n}", when=when, text=text, n=n))
            if column in changed and (item.parent or item.name in parents):
                texts.append(alias(sql("r._canceis_row IS NOT NULL AND {d}", d=differs[column]), f"changed{n}"))
        return texts

    def _due(self, items: Sequence[Item], table: Table) -> dict[int, Item]:
        """The items that some line gets anew, by their place. Refuses a value that does not fit."""
        edited, each = name("_edited"), range(len(items))
        due = [int(n) for n in where_any(self._db, edited, {str(n): sql("t{n} IS NOT NULL", n=n) for n in each})]
        misfits = {str(n): sql("prefix(t{n}, {mark})", n=n, mark=literal(_MISFIT)) for n in due}
        for n in where_any(self._db, edited, misfits):
            query = 'SELECT count(*), min("key"), arg_min(t{n}[2:], "key") FROM _edited WHERE {misfit}'
            ((count, key, value),) = self._db.run(sql(query, n=int(n), misfit=misfits[n]))
            item = items[int(n)]
            form = counted(item.length, "character") + f" with {counted(item.decimals, 'decimal')}" * item.numeric
            raise CanceisError(
                f"the item {item.name} has {form}, which is too narrow for {counted(count, 'value')} of "
                f"'{table.name}', such as '{value[:60]}' at {key}. Widen the item in the dictionary, or change or "
                "round the values with canceis_update. Nothing was written."
            )
        return {n: items[n] for n in due}

    def _overlaid(self, record: Record, items: dict[int, Item]) -> Sql:
        """`_edited` with its `line`. Subitems go over their items, in as many layers as overlap."""
        kind = self._dcf.record_type
        start = literal(" " * (kind.start - 1) + record.code)
        filled = "(SELECT *, coalesce(written, {start}) || repeat(' ', {blanks}) AS line FROM _edited)"
        lines = sql(filled, start=start, blanks=self._blanks)
        layers: list[list[int]] = [[]]
        for n, item in sorted(items.items(), key=lambda own: (own[1].parent is not None, own[1].start)):
            free = (own for own in layers[1:] if items[own[-1]].end < item.start)
            if (layer := next(free, None) if item.parent else layers[0]) is None:
                layers.append(layer := [])
            layer.append(n)
        for layer in filter(None, layers):
            parts, done = [], 0
            for n in layer:
                parts += [cut(name("line"), done + 1, items[n].start - 1)] * (items[n].start > done + 1)
                parts.append(sql("coalesce(t{n}, {old})", n=n, old=field(items[n])))
                done = items[n].end
            anew = "(SELECT * REPLACE (concat({parts}, substring(line, {rest})) AS line) FROM {lines})"
            lines = sql(anew, parts=parts, rest=done + 1, lines=lines)
        return lines

    def _refuse_disagreement(self, items: dict[int, Item], lines: Sql, table: Table) -> None:
        staged = self._db.columns(name("_edited"))
        tests = {
            item.name: sql("changed{n} AND t{n} <> {text}", n=n, text=field(item))
            for n, item in items.items()
            if f"changed{n}" in staged
        }
        for title in where_any(self._db, lines, tests):
            key = self._db.value(sql('SELECT min("key") FROM {lines} WHERE {test}', lines=lines, test=tests[title]))
            raise CanceisError(
                f"{title} and a subitem that shares its characters were both changed in '{table.name}', and disagree, "
                f"as at {key}. Impute only one of them, or make them agree with canceis_update. Nothing was written."
            )

    def write(self, path: Path, style: Style) -> int:
        """How many lines it has."""
        db, records, filled = self._db, self._dcf.records, name("filled")
        db.run("cspro.carried", edited=self._edited)
        below = {n: id_text(r.ids[len(r.levels[0]) :], filled) for n, r in enumerate(records, 1) if r.levels[1:]}
        node = sql("coalesce({below}, '')", below=case(name("kind"), below))
        db.run("cspro.cases", blanks=self._blanks, case=id_text(records[0].levels[0], filled), node=node)
        self._check_cases()
        first = statement("cspro.first_in_source" if self._has_source else "cspro.first_in_tables")
        query, count = statement("cspro.in_order", anew=literal(not self._has_source), first=first), 0
        try:
            with path.open("w", encoding=style.encoding, newline=style.line_end) as text, logged(query):
                text.write("\ufeff" * style.marked)
                for batch in db.cursor.sql(query.text).to_arrow_reader(100_000):
                    db.control.check()
                    text.write("\n".join([*batch[0].to_pylist(), ""]))
                    count += len(batch)
        except UnicodeEncodeError as error:
            raise CanceisError(
                f"the file is in {style.encoding}, which lacks '{error.object[error.start]}'. Change that text with "
                "canceis_update, or load the file as UTF-8. Nothing was written."
            ) from None
        return count

    def _check_cases(self) -> None:
        db, records = self._db, self._dcf.records
        if (odd := db.row("cspro.odd_counts", maxima=[literal(record.maximum) for record in records]))["kind"]:
            record = records[odd["kind"] - 1]
            raise CanceisError(
                f"the case '{odd['case']}' would have more than the {record.maximum} {record.name} records that the "
                "dictionary allows, and CSPro would skip the rest. Raise that maximum. Nothing was written."
            )
        for kind, record in enumerate(records, 1):
            if record.required and not record.levels[1:] and (found := db.row("cspro.lacking", kind=kind))["count"]:
                db.notices.append(
                    f"The required record {record.name} is absent from {counted(found['count'], 'case')}, such as "
                    f"'{found['example']}'."
                )


def _characters(item: Item, value: Sql, kind: str, emptied: Sql) -> Sql:
    empty = literal(" " * item.length)
    if code := not_applicable(item):
        skipped = written(item, literal(code))
        empty = sql("coalesce(if({emptied}, {code}, NULL), {blank})", emptied=emptied, code=skipped, blank=empty)
    own = value if item.numeric else as_text(value, kind)
    text = "CASE WHEN {value} IS NULL THEN {empty} ELSE coalesce({written}, {mark} || CAST({value} AS VARCHAR)) END"
    return sql(text, value=value, empty=empty, written=written(item, own), mark=literal(_MISFIT))
