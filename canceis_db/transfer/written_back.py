"""What a table differs in from its responses, and the record of what earlier exports left on a server."""

from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database
from canceis_db.engine.sql import Sql, alias, any_of, literal, name, sql, statement
from canceis_db.engine.values import from_text


class WrittenBack:
    """Of one table and one target. The record counts only for the responses from which it was made."""

    def __init__(self, db: Database, table: Table, target: str) -> None:
        """Makes the work table `_compared`."""

        def recorded(cells: str, column: str) -> Sql:
            return from_text(sql("{cells}[{c}]", cells=name("w", cells), c=literal(column)), table.columns[column])

        self._db, self._keys = db, {f"k{n}": key for n, key in enumerate(table.keys)}
        self.variables = [column for column in table.variables if column not in table.derived]
        numbered = self._keys | {f"v{n}": column for n, column in enumerate(self.variables)}
        fingerprint = "SELECT concat(count(*), ':', sum(hash({cells}))) FROM {table}"
        responses = db.value(sql(fingerprint, cells=[*map(name, numbered.values())], table=table.response))
        self._which = {"target": target, "table_name": table.name, "responses": responses}
        cells = [
            statement("write_back.compared_cell", n=n, c=literal(column), recorded=recorded("cells", column))
            for n, column in enumerate(self.variables)
        ]
        db.run(
            "write_back.compared",
            numbered=[alias(name(column), own) for own, column in numbered.items()],
            processing=table.relation,
            first_rows=table.first_rows,
            recorded_keys=[alias(recorded("key", key), k) for k, key in self._keys.items()],
            keys=[*map(name, self._keys)],
            columns=[*map(name, self._keys), *cells],
            differs=any_of(sql("p.v{n} IS DISTINCT FROM r.v{n}", n=n) for n in range(len(cells))),
            **self._which,
        )

    def record(self, anew: bool) -> None:
        keys = [sql("({c}, CAST({k} AS VARCHAR))", c=literal(key), k=name(k)) for k, key in self._keys.items()]
        changed = "CASE WHEN NOT is_loaded OR new{n} IS DISTINCT FROM loaded{n} THEN ({c}, CAST(new{n} AS VARCHAR)) END"
        cells = [sql(changed, n=n, c=literal(column)) for n, column in enumerate(self.variables)]
        self._db.run("write_back.forget", anew=anew, **self._which)
        self._db.run("write_back.record", keys=keys, cells=cells, **self._which)
