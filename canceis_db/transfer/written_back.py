"""What a table differs in from its responses, and the record of what earlier exports left on a server."""

from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database
from canceis_db.engine.sql import Sql, alias, any_of, literal, name, sql, statement
from canceis_db.engine.values import from_text


class WrittenBack:
    """Of one table and one target. The record counts only for the responses from which it was made."""

    def __init__(self, db: Database, table: Table, target: str) -> None:
        self._db, self._table = db, table
        self.variables = [column for column in table.variables if column not in table.derived]
        cells = [name(column) for column in (*table.keys, *self.variables)]
        responses = db.value("export.fingerprint", cells=cells, table=table.response)
        self._which = {"target": target, "table_name": table.name, "responses": responses}

    def compare(self) -> None:
        """Make the work table `_compared`, of the rows that differ now or did at the last export."""
        table, kinds = self._table, self._table.columns

        def side(rows: Sql) -> Sql:
            keys = [alias(name(key), f"k{n}") for n, key in enumerate(table.keys)]
            cells = [alias(name(column), f"v{n}") for n, column in enumerate(self.variables)]
            return sql("(SELECT true AS here, {columns} FROM {rows})", columns=keys + cells, rows=rows)

        def recorded(cells: str, column: str) -> Sql:
            return from_text(sql("{cells}[{c}]", cells=name("w", cells), c=literal(column)), kinds[column])

        differs, cells = [], []
        for n, column in enumerate(self.variables):
            new, old = name("p", f"v{n}"), name("r", f"v{n}")
            differs.append(sql("{new} IS DISTINCT FROM {old}", new=new, old=old))
            parts = {
                "new": new,
                "old": old,
                "c": literal(column),
                "recorded": recorded("cells", column),
                "n": Sql(str(n)),
            }
            cells.append(statement("export.compared_cell", **parts))
        self._db.run(
            "export.compared",
            processing=side(table.relation),
            loaded=side(sql("({rows})", rows=table.first_rows)),
            recorded_keys=[alias(recorded("key", key), f"k{n}") for n, key in enumerate(table.keys)],
            keys=(keys := [name(f"k{n}") for n in range(len(table.keys))]),
            columns=keys + cells,
            differs=any_of(differs),
            **self._which,
        )

    def record(self, anew: bool) -> None:
        """After `compare`. A target that is made `anew` has nothing left of any earlier export."""

        def entry(column: str, value: str) -> Sql:
            return sql("({c}, CAST({value} AS VARCHAR))", c=literal(column), value=name(value))

        changed = "CASE WHEN NOT is_loaded OR {new} IS DISTINCT FROM {old} THEN {entry} END"
        cells = [
            sql(changed, new=name(f"new{n}"), old=name(f"loaded{n}"), entry=entry(column, f"new{n}"))
            for n, column in enumerate(self.variables)
        ]
        self._db.run("export.forget", anew=anew, **self._which)
        keys = [entry(key, f"k{n}") for n, key in enumerate(self._table.keys)]
        self._db.run("export.record", keys=keys, cells=cells, **self._which)
