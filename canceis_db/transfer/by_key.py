"""Changing a server's own table by key, from the work table `_compared`: check what fits, lock, check, write."""

from dataclasses import replace

from canceis_db.dictionary.tables import Table
from canceis_db.engine.errors import CanceisError, counted, unknown
from canceis_db.engine.sql import Part, Sql, alias, all_of, any_of, join, literal, name, sql, statement
from canceis_db.formats.servers.dialect import Column, Dialect, Place
from canceis_db.transfer.cleaning import cleanings

_DELETED, _REPEATED = -1, -2
# Each is a temporary table on the server, with a row where that version of the row exists.
_VERSIONS = ("new", "loaded", "ours")


class ByKey:
    def __init__(self, server: Dialect, place: Place, table: Table, variables: list[str]) -> None:
        self._server, self._db, self._place, self._table = server, server.db, place, table
        self._variables, self._theirs = variables, server.columns(place)
        counts = [sql("count(*) FILTER ({due})", due=name(f"due{n}")) for n in range(len(variables))]
        counts += [sql("count(*) FILTER (is_new AND NOT is_expected)"), sql("count(*)")]
        *due, self._added, self._rows = self._db.run(sql("SELECT {counts} FROM _compared", counts=counts)).fetchall()[0]
        self._keys = {f"k{n}": self._column(key) for n, key in enumerate(table.keys)}
        self._cells = {n: self._column(variable) for n, variable in enumerate(variables) if due[n]}
        self._same_row = all_of(server.matches(name("t", c.name), name("s", k), c) for k, c in self._keys.items())

    def write(self, force: bool) -> int:
        """How many rows changed there."""
        if not self._rows:
            return 0
        self._stage()
        self._refuse_misfits()
        self._find(force, {})
        if (cleaned := self._cleanings()) and self._server.ask(sql("SELECT count(conflict) FROM _canceis_found"))[0][0]:
            # A cell may differ from its response only by what the load's query made of it.
            self._server.run(sql("DROP TABLE _canceis_found"))
            self._find(force, cleaned)
        self._refuse_conflicts(force)
        count = self._apply()
        for table in ("rows", "words", "found", "operations", *_VERSIONS):
            self._server.run(sql("DROP TABLE {table}", table=name(f"_canceis_{table}")))
        return count

    def _column(self, title: str) -> Column:
        found = [c for c in self._theirs if c.name == title]
        found = found or [c for c in self._theirs if c.name.casefold() == title.casefold()]
        if len(found) != 1:
            remedy = "Load each column under the name that it has there."
            raise unknown("column", title, [c.name for c in self._theirs], f" in '{self._place.table}'", remedy)
        return replace(found[0], kind=self._table.columns[title])

    def _stage(self) -> None:
        server, table, by_id = self._server, self._table, [name("id")]
        keys = [alias(server.sent(name(k), column), k) for k, column in self._keys.items()]
        due = [sql("CAST(CAST({due} AS INTEGER) AS VARCHAR)", due=name(f"due{n}")) for n in self._cells]
        rows = statement("export.rows", keys=keys, due=[*due, literal("")])
        server.stage("_canceis_rows", rows, [name(k) for k in self._keys])
        for version in _VERSIONS:
            cell = "CASE WHEN {due} THEN {sent} END"
            cells = [
                alias(sql(cell, due=name(f"due{n}"), sent=server.sent(name(f"{version}{n}"), column)), f"v{n}")
                for n, column in self._cells.items()
            ]
            rows = sql("SELECT {cells} FROM _compared WHERE {has}", cells=by_id + cells, has=name(f"is_{version}"))
            server.stage(f"_canceis_{version}", rows, by_id)
        word = "min(u.value) FILTER (u.variable = {variable})"
        words = statement(
            "export.words",
            words=by_id + [alias(sql(word, variable=literal(self._variables[n])), f"v{n}") for n in self._cells],
            keys=[alias(name(k), key) for k, key in zip(self._keys, table.keys, strict=True)],
            table_name=literal(table.name),
            unit=table.unit_text("t"),
            member=table.member_text("t"),
        )
        server.stage("_canceis_words", words, by_id)

    def _refuse_misfits(self) -> None:
        tried = [("rows", k, k, column) for k, column in self._keys.items()]
        tried += [("new", f"v{n}", f"new{n}", column) for n, column in self._cells.items()]
        for table, field, own, column in tried:
            what = (
                f"the column {column.name} of '{self._place.table}' is {column.declared or 'untyped'}, and cannot hold"
            )
            remedy = "Widen the column, or change the value with canceis_update. Nothing was changed there."
            query = "(SELECT {field} AS v FROM {table} WHERE {field} IS NOT NULL) AS tried"
            values = sql(query, field=name(field), table=name(f"_canceis_{table}"))
            try:
                ((example,),) = self._server.ask(self._server.misfit(values, column))
            except (self._server.connection.Error, OSError) as error:
                raise CanceisError(f"{what} a value: {' '.join(str(error).split())} {remedy}") from None
            if example is None and (lost := self._server.lost(name(own), column)):
                due = name(own.replace("new", "due")) if table == "new" else sql("true")
                example = self._db.value("export.lost", value=name(own), lost=lost, due=due)
            if example is not None:
                raise CanceisError(f"{what} '{example}' as it is. {remedy}")

    def _due(self, n: int) -> Sql:
        return sql("substr(s.due, {place}, 1) = '1'", place=list(self._cells).index(n) + 1)

    def _new(self, n: int) -> Sql:
        value = self._server.stored(name("_canceis_new", f"v{n}"), self._cells[n])
        return self._server.or_word(value, name("_canceis_words", f"v{n}"), self._cells[n])

    def _cleanings(self) -> dict[str, Sql]:
        query = sql("SELECT query FROM spec.tables WHERE table_name = $name AND starts_with(source, $title)")
        asked = self._db.value(query, name=self._table.name, title=self._server.title)
        return cleanings(asked, self._server.title) if asked else {}

    def _find(self, force: bool, cleaned: dict[str, Sql]) -> None:
        """Lock the rows, and see them as they then are."""
        conflicts, stale = [sql("WHEN false THEN 0")], [sql("WHEN false THEN 0")]
        for n, column in self._cells.items():
            cell = name("t", column.name)
            known = [self._holds(cell, version, n, column) for version in _VERSIONS]
            word = sql("trim(CAST({cell} AS text)) = {word}", cell=cell, word=name("_canceis_words", f"v{n}"))
            as_new = sql(
                "{same} OR {new} IS NULL AND {word}", same=known[0], new=name("_canceis_new", f"v{n}"), word=word
            )
            if read := cleaned.get(self._variables[n].casefold()):
                known.append(self._holds(read, "loaded", n, self._server.as_loaded(column)))
            arm = "WHEN {due} AND NOT coalesce({known}, false) THEN {n}"
            conflicts += [sql(arm, due=self._due(n), known=any_of([*known, word]), n=n)] * (not force)
            stale.append(sql(arm, due=self._due(n), known=as_new, n=1))
        found = statement(
            "export.found",
            target=self._place.quoted,
            same_row=self._same_row,
            conflicts=join(conflicts, " "),
            stale=join(stale, " "),
            versions=_joined(*_VERSIONS, "words"),
            lock=self._server.lock(self._place, inserting=bool(self._added)),
        )
        self._server.run(found)

    def _holds(self, cell: Sql, version: str, n: int, column: Column) -> Sql:
        same = self._server.holds(cell, name(f"_canceis_{version}", f"v{n}"), column)
        return sql("{id} IS NOT NULL AND ({same})", id=name(f"_canceis_{version}", "id"), same=same)

    def _refuse_conflicts(self, force: bool) -> None:
        def listing(which: Sql) -> tuple[str, str] | None:
            found = self._server.ask(statement("export.conflicts", absent=statement("export.absent"), which=which))
            rows = [f"{self._key(id)} ({self._fault(fault)})" for id, fault, _ in found]
            return (
                (counted(found[0][2], "row"), "; ".join(rows + ["..."] * (found[0][2] > len(rows)))) if found else None
            )

        target = self._place.table
        if repeated := listing(sql("fault = {repeated}", repeated=_REPEATED)):
            raise CanceisError(
                f"'{target}' repeats the key of {repeated[0]} where changes were due: {repeated[1]}. "
                "Nothing was changed there. Remove the repeats, or export new tables instead."
            )
        if (changed := listing(sql("fault IS NOT NULL"))) and not force:
            raise CanceisError(
                f"'{target}' has changed since it was loaded, in {changed[0]} where changes were due: {changed[1]}. "
                "Nothing was changed there. Load it again and rerun, or overwrite it with force := true."
            )
        if changed:
            self._db.notices.append(f"'{target}' no longer has {changed[0]}, which stay deleted: {changed[1]}.")

    def _key(self, id: int) -> str:
        texts = [sql("CAST({key} AS VARCHAR)", key=name(k)) for k in self._keys]
        values = self._db.value(sql("SELECT [{texts}] FROM _compared WHERE id = $id", texts=texts), id=id)
        return ", ".join(f"{key} {value}" for key, value in zip(self._table.keys, values, strict=True))

    def _fault(self, fault: int) -> str:
        return {_DELETED: "deleted", _REPEATED: "repeated"}.get(fault) or f"{self._cells[fault].name} differs"

    def _apply(self) -> int:
        server = self._server
        server.run(statement("export.operations"))
        server.run(sql("CREATE INDEX _canceis_operations_id ON _canceis_operations (id)"))
        due = dict(server.ask(sql("SELECT operation, count(*) FROM _canceis_operations GROUP BY operation")))
        setting = "{c} = CASE WHEN {due} THEN {new} ELSE {old} END"
        rows = "_canceis_rows AS s JOIN _canceis_operations AS o ON o.id = s.id {versions}"
        parts: dict[str, Part] = {
            "target": self._place.quoted,
            "rows": sql(rows, versions=_joined("new", "words")),
            "same_row": self._same_row,
            "columns": [name(column.name) for column in (*self._keys.values(), *self._cells.values())],
            "values": [*(server.stored(name("s", k), c) for k, c in self._keys.items()), *map(self._new, self._cells)],
            "assignments": [
                sql(setting, c=name(c.name), due=self._due(n), new=self._new(n), old=name("t", c.name))
                for n, c in self._cells.items()
            ],
        }
        for operation in ("delete", "update", "insert"):
            if operation in due and (done := server.run(statement(f"export.{operation}", **parts))) != due[operation]:
                raise CanceisError(
                    f"'{self._place.table}' let us {operation} {counted(done, 'row')} where {due[operation]:,} were "
                    "due. Nothing was changed there. Check its triggers and row policies, or export new tables."
                )
        return sum(due.values())


def _joined(*tables: str) -> Sql:
    return join((sql("LEFT JOIN {t} ON {t}.id = s.id", t=name(f"_canceis_{table}")) for table in tables), "\n")
