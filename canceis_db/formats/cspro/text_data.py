"""CSPro's text data: a line for each record, and the lines of a case together."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, counted, listed
from canceis_db.engine.sql import FALSE, NULL, Sql, all_of, any_of, join, literal, name, sql, statement
from canceis_db.formats.cspro.dcf import Dcf, Record
from canceis_db.formats.cspro.fields import cells_of, field, id_text
from canceis_db.formats.misfits import Cell, store_typed
from canceis_db.formats.reading import Source
from canceis_db.formats.text.decoding import plain_copy

_BITS = 64


class TextData:
    """A row has `written`, that `line` filled with blanks, and `kind`: its record's place from 1, or 0 if erased."""

    def __init__(self, db: Database, dcf: Dcf, files: list[str], copies: list[str]) -> None:
        self._db, self._dcf, self._files, self._copies = db, dcf, files, [literal(copy) for copy in copies]

    def lines(self, number: bool = False) -> Sql:
        """Numbering them takes one thread."""
        records, kind = self._dcf.records, self._dcf.record_type
        arms = [sql("WHEN {code} THEN {n}", code=literal(r.code), n=n) for n, r in enumerate(records, 1)]
        return statement(
            "cspro.lines",
            rows=statement("text_files.every_line", files=self._copies),
            number=sql("row_number() OVER ()") if number else NULL,
            blanks=max(kind.end, *(record.length for record in records)),
            codes=[literal(record.code) for record in records],
            code=field(kind),
            as_written=sql("CASE {code} {arms} END", code=field(kind), arms=join(arms, " ")),
        )

    def check(self, record: Record, keys: list[str]) -> list[str]:
        """Refuse what cannot be read, tell of what looks damaged, and give the records that have lines."""
        records, own = self._dcf.records, self._kind(record)
        lengths = [max(r.length, self._dcf.record_type.end) for r in records]
        parents = {item.parent for item in record.items}
        numbers = [item for item in record.columns if item.numeric and item.name not in parents]
        faults = {
            "unknown": sql("kind IS NULL"),
            "erased": sql("kind = 0"),
            "long": sql("kind > 0 AND used > [{lengths}][kind]", lengths=[*map(literal, lengths)]),
            "cut": sql(
                "kind = {own} AND list_contains(CAST([{inside}] AS BIGINT[]), used)",
                own=own,
                inside=[literal(end) for item in numbers for end in range(item.start, item.end)],
            ),
            "keyless": sql("kind = {own} AND NOT ({sound})", own=own, sound=self._has_keys(record, keys)),
        }
        counts = [sql("count(*) FILTER ({test}) AS {c}", test=test, c=name(c)) for c, test in faults.items()]
        found = self._db.row("cspro.survey", counts=counts, lines=self.lines())
        for fault in (fault for fault in faults if found[fault]):
            first = self._db.row("cspro.first_line", lines=self.lines(number=True), test=faults[fault])
            self._tell(fault, counted(found[fault], "line"), first, record)
        return [r.name for r in records if self._kind(r) in (found["kinds"] or [])]

    def _tell(self, fault: str, count: str, first: Row, record: Record) -> None:
        where = f"{count} of {listed(self._files, most=2)}, first line {first['number']:,}"
        if fault == "unknown":
            code = first["line"][self._dcf.record_type.start - 1 : self._dcf.record_type.end]
            raise CanceisError(
                f"the record type is unknown in {where}, which has '{code}' and not one of "
                f"{listed(record.code for record in self._dcf.records)}. Mend the line, or give its dictionary."
            )
        if fault == "keyless":
            raise CanceisError(
                f"an id item or key of {record.name} is blank, cut off or no number in {where}: "
                f"'{first['written'][:60]}'. Mend the line, or name in unit and member the items that every line has."
            )
        self._db.notices.append(
            {
                "erased": f"Left out what CSPro has erased with ~: {where}.",
                "long": f"There is text past the end of the record in {where}, which is not loaded. Check that no "
                "lines were joined or shifted, and that this is the file's dictionary and encoding.",
                "cut": f"The line ends inside a number in {where}, so it was cut off. That cell is invalid and those "
                "after it are missing. Get the file again if you can.",
            }[fault]
        )

    def _has_keys(self, record: Record, keys: list[str]) -> Sql:
        items = [item for item in record.columns if item.name.casefold() in map(str.casefold, keys)]
        tests = {True: "regexp_full_match({text}, ' *[-+]?[0-9.,]*[0-9]')", False: "trim({text}) <> ''"}
        each = all_of(sql(tests[item.numeric], text=field(item)) for item in items)
        # One test settles most lines.
        start, end = min([item.start for item in items], default=1), max([item.end for item in items], default=1)
        digits = sql("regexp_full_match(substring(line, {a}, {n}), '[0-9]+')", a=start, n=end - start + 1)
        return any_of([digits, each])

    def check_cases(self, record: Record) -> None:
        """Tell of cases that are there twice or in part. Makes `_odd_cases`."""
        fellows = [r for r in self._dcf.records if r.levels == record.levels]
        single = [self._kind(r) for r in fellows if r.maximum == 1 and self._kind(r) < _BITS]
        required = [r for r in fellows if r.required and self._kind(r) < _BITS]
        self._db.run(
            "cspro.odd_cases",
            lines=self.lines(),
            case=id_text(record.levels[0]),
            ids=id_text(record.ids),
            own=self._kind(record),
            fellows=[literal(self._kind(r)) for r in fellows],
            is_single=sql("kind IN ({kinds})", kinds=[*map(literal, single)]) if single else FALSE,
            single=sum(1 << kind for kind in single),
            required=sum(1 << self._kind(r) for r in required),
            maximum=record.maximum,
        )
        told = {
            "twice": ("repeated, or in several places", "Remove the repeats, or put each case's lines together."),
            "doubled": (f"made of {record.name} lines that each stand twice", "Remove any that are repeats."),
            "crowded": (f"over the {record.maximum} {record.name} records that the dictionary allows", "Check it."),
            "lacking": (
                f"without a required record, of {listed(r.name for r in required)}",
                "Check that the file is whole.",
            ),
        }
        for fault, (what, remedy) in told.items():
            cases = sql("(SELECT node FROM _odd_cases WHERE {fault})", fault=name(fault))
            if count := self._db.value(sql("SELECT count(*) FROM {cases}", cases=cases)):
                test = sql("kind > 0 AND hash({ids}) IN {cases}", ids=id_text(record.ids), cases=cases)
                line = self._db.row("cspro.first_line", lines=self.lines(number=True), test=test)["number"]
                cases_are = counted(count, "case") + (" is" if count == 1 else " are")
                self._db.notices.append(f"{cases_are} {what}, such as that of line {line:,}. {remedy}")

    def read(self, record: Record, occurrence: str | None, into: Sql | None) -> Source:
        """An `occurrence` starts again in each copy of a case, so that a repeated case has repeated keys."""
        lines = sql("(SELECT line FROM {lines} WHERE kind = {own})", lines=self.lines(), own=self._kind(record))
        if occurrence:
            self.check_cases(record)
            parts = {"case": id_text(record.levels[0]), "ids": id_text(record.ids), "adjoining": FALSE}
            if self._db.value(sql("SELECT bool_or(adjoining) FROM _odd_cases")):
                parts["adjoining"] = sql("node IN (SELECT node FROM _odd_cases WHERE adjoining)")
            lines = statement("cspro.occurrences", lines=self.lines(), own=self._kind(record), **parts)
        rows, cells = cells_of(record.columns, lines)
        if occurrence:
            ids = {item.name: cells.pop(item.name) for item in record.ids}
            cells = ids | {occurrence: Cell(name("occurrence"))} | cells
        return store_typed(self._db, rows, cells, into)

    def _kind(self, record: Record) -> int:
        return self._dcf.records.index(record) + 1


@contextmanager
def text_data(db: Database, dcf: Dcf, files: list[str], encoding: str | None) -> Iterator[TextData]:
    with ExitStack() as stack:
        yield TextData(db, dcf, files, [stack.enter_context(plain_copy(file, encoding)) for file in files])
