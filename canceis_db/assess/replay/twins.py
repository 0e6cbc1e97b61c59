"""Twins: sound units that resemble the recipients, and are given their blanks in a replay. See twins.sql."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from canceis_db.assess.replay.chain import Recorded
from canceis_db.assess.replay.resemblance import Feature, Propensity, nearest, places
from canceis_db.assess.replay.rows import joined, reaches
from canceis_db.assess.replay.scratch import Scratch
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Row
from canceis_db.engine.sql import FALSE, TRUE, Sql, alias, any_of, literal, name, sql
from canceis_db.engine.values import from_text
from canceis_db.store.changes import cell_text
from canceis_db.store.steps import lot_of

_MOST_FEATURES, _FEWEST_SOUND = 40, 20_000
# For each run: which units, by their lots, may be its twins.
Parts = Sequence[Callable[[NDArray[np.uint64]], NDArray[np.bool_]]]


@dataclass(frozen=True)
class Twins:
    """Those of one family of tables, or of one step that copies whole dwellings."""

    home: Table
    pairs: pa.Table  # run, twin, recipient, weight
    cells: pa.Table | None  # run, table_name, unit, member, variable, truth, weight
    variables: list[Variable]  # that the cells may be of
    whole: Recorded | None
    sound: int  # the units that could be twins

    def hide(
        self, scratch: Scratch, run: int, step: Recorded, earlier: Sequence[Recorded], done: set[Variable]
    ) -> None:
        """Before each step: blank the cells whose columns have come by now. The `earlier` steps saw them all."""
        if self.whole not in (None, step):
            return
        db, then = scratch.db, scratch.dictionary
        if self.whole:
            (status,), table = self.whole.named(then, "status"), self.home
            hidden = {"status": name(status.name), "nonresponse": from_text(literal("3"), status.type)}
            with db.lent("_hidden", self.pairs):
                db.run(
                    "twins.hide_dwellings", table=table.relation, same_row=table.same_row("t", "c"), run=run, **hidden
                )
        due = [v for v in self.variables if v not in done and v.name in then.table(v.table.name).columns]
        done.update(due)
        for table in then.tables_of(due) if self.cells else ():
            sources = {v.name: [v.name] for v in due if v.table == table}
            for own in earlier:
                for column in (c for t, c in own.changes if t == table.name and own.method.adds_columns):
                    read = [s for v, named in sources.items() if v.casefold() in own.reading.words for s in named]
                    sources[column] = sources.get(column, []) + read
            blank = "{c} = CASE WHEN NOT list_has_any(c.variables, [{named}]) THEN t.{c} END"
            columns = [sql(blank, c=name(c), named=[*map(literal, named)]) for c, named in sources.items() if named]
            about = {"table": table.relation, "table_name": table.name, "same_row": table.same_row("t", "c")}
            with db.lent("_hidden", self.cells):
                db.run("twins.hide", **about, columns=columns, run=run)


@dataclass(frozen=True)
class Search:
    steps: list[Recorded]  # whose blanks a twin takes
    salt: str
    parts: Parts
    recipients: int  # the most that are matched
    twins: int  # the most in all runs together
    unfilled: list[Variable]  # of which a twin also loses the cells that its recipient lacked and no step filled

    def find(self, dictionary: Dictionary, tried: list[Recorded]) -> Iterator[Twins]:
        """For the recipients of the `tried` steps."""
        families: dict[object, list[Recorded]] = {}
        for step in tried:
            families.setdefault(step.name if step.whole else step.home(dictionary).unit_key, []).append(step)
        yield from filter(None, (self._of_family(dictionary, own) for own in families.values()))

    def _of_family(self, dictionary: Dictionary, tried: list[Recorded]) -> Twins | None:
        db, home, whole = dictionary.db, tried[0].home(dictionary), tried[0] if tried[0].whole else None
        tables = [home] if whole else [t for t in dictionary.tables.values() if t.unit_key == home.unit_key]
        about: Row = {
            "tables": [table.name for table in tables],
            "tried": [step.name for step in tried],
            "imputed": sorted({column for step in tried for _, column in step.changes if not whole}),
            "salt": self.salt,
            "whole": bool(whole),
        }
        db.run("twins.blanks", **about, steps=[step.name for step in (tried if whole else self.steps)])
        db.run("twins.anchors", **about, most=self.recipients)
        blanks = db.rows(sql("SELECT DISTINCT table_name, variable FROM _blanks ORDER BY ALL"))
        variables = [dictionary.audited(row) for row in blanks]
        found = [self._match(dictionary, tried, variables, about, own) for own in db.rows("twins.anchored")]
        if not (matched := [pairs for own, _ in found for pairs in own]):
            return None
        with db.lent("_matched", pa.concat_tables(matched)):
            db.run("twins.twins", salt=self.salt, most=self.twins)
        cells = [_hidden(dictionary, [v for v in variables if v.table == t]) for t in dictionary.tables_of(variables)]
        for table in tables:
            if lacked := _unanswered(dictionary, table, self.unfilled):
                cells.append(lacked)
                named = lacked["variable"].unique().to_pylist()
                variables = list(dict.fromkeys([*variables, *(dictionary.column(table, own) for own in named)]))
        pairs, sound = db.arrow(sql("FROM _twins")), max(sound for _, sound in found)
        return Twins(home, pairs, pa.concat_tables(cells) if cells else None, variables, whole, sound)

    def _match(
        self, dictionary: Dictionary, tried: list[Recorded], blank: list[Variable], about: Row, anchored: Row
    ) -> tuple[list[pa.Table], int]:
        """The recipients that are anchored in one table, each with its nearest in each run; and the sound units."""
        table = dictionary.table(anchored["table_name"])
        anchors = [own and dictionary.column(table, own) for own in anchored["variables"]]
        columns = _features(dictionary, table)
        rows = self._rows(dictionary, table, tried, anchors, columns, about | anchored)
        anchor, lot, strata = (rows[column].to_numpy() for column in ("anchor", "lot", "stratum"))
        complete, units = anchor < 0, rows["unit"].combine_chunks()
        if complete.all() or not complete.any():
            return [], 0
        values = (rows[f"f{n}"].to_numpy().astype(float) for n in range(len(columns)))
        features = [
            Feature(x, not v.qualitative, complete, v not in blank) for x, v in zip(values, columns, strict=True)
        ]
        model, matched = Propensity(features, np.flatnonzero(complete), strata), []
        parts = [part(lot) for part in self.parts]
        for wanted in model.alike(anchor):
            variable = anchors[number := anchor[wanted[0]]]
            both = np.concatenate([wanted, offered := np.flatnonzero(complete & rows[f"o{number}"].to_numpy())])
            scores = model.scores(wanted, offered, columns.index(variable) if variable in columns else None)
            own, theirs = np.split(places(scores, strata[both], both), [len(wanted)])
            order = np.argsort(theirs)
            offered, theirs = offered[order], theirs[order]
            for run, part in enumerate(parts):
                if (among := part[offered]).any():
                    twins = units.take(offered[among][nearest(own, theirs[among])])
                    runs, weights = np.full(len(wanted), run), np.full(len(wanted), anchored["weight"])
                    matched.append(
                        pa.table({"run": runs, "recipient": units.take(wanted), "twin": twins, "weight": weights})
                    )
        return matched, len(np.unique(lot[complete]))

    def _rows(
        self,
        dictionary: Dictionary,
        table: Table,
        tried: list[Recorded],
        anchors: list[Variable | None],
        columns: list[Variable],
        about: Row,
    ) -> pa.Table:
        reported = [
            replace(t, relation=sql("({rows})", rows=t.first_rows)) for t in [table, *(v.table for v in columns)]
        ]
        rows, aliases = joined(reported[0], reported)
        is_donor = TRUE
        if tried[0].whole:
            is_donor = sql("{status} = '1'", status=table.text("t0", tried[0].named(dictionary, "status")[0].name))
        features = [alias(_as_number(v, name(aliases[v.table], v.name)), f"f{n}") for n, v in enumerate(columns)]
        return dictionary.db.arrow(
            "twins.rows",
            **about,
            **_roster(table),
            rows=rows,
            is_donor=is_donor,
            most=max(_FEWEST_SOUND, 4 * about["anchors"]),
            offers=[alias(_offers(table, variable, tried), f"o{n}") for n, variable in enumerate(anchors)],
            features=features or alias(FALSE, "f"),
            lot=lot_of(name("r", "unit"), self.salt),
        )


def _features(dictionary: Dictionary, table: Table) -> list[Variable]:
    """Not only those that a step matches on: one that leaves out a cause of nonresponse must be found out."""
    columns = [v for v in dictionary.variables if reaches(table, v) and not v.is_key and v.name not in v.table.derived]
    if len(columns) > _MOST_FEATURES:
        used = dictionary.db.run(sql("SELECT DISTINCT table_name, variable FROM audit.variables"))
        columns.sort(key=lambda v: (v.table.name, v.name) not in used)
    return columns[:_MOST_FEATURES]


def _as_number(variable: Variable, cell: Sql) -> Sql:
    number = sql("hash({x}) >> 12", x=variable.operand(cell)) if variable.textual else variable.operand(cell)
    return sql("CASE WHEN NOT ({missing}) THEN CAST({x} AS DOUBLE) END", missing=variable.is_missing(cell), x=number)


def _offers(table: Table, variable: Variable | None, tried: list[Recorded]) -> Sql:
    """The row has an answer to hide, and a step would take it up."""
    if variable is None:
        return TRUE
    tests = [] if variable.name in table.derived else [sql("{cell} IS NULL", cell=name("t0", variable.name))]
    takers = [step for step in tried if step.can_change(variable)]
    if takers and all(step.arguments.get("rows") and step.has_donors for step in takers):
        among = "SELECT (unit, coalesce(member, '')) FROM audit.units WHERE step IN ({steps})"
        left_out = "({unit}, '') NOT IN ({among}) AND ({unit}, coalesce({member}, '')) NOT IN ({among})"
        taken = sql(among, steps=[literal(step.name) for step in takers])
        tests.append(sql(left_out, unit=table.unit_text("t0"), member=table.member_text("t0"), among=taken))
    return sql("NOT ({tests})", tests=any_of(tests))


def _roster(table: Table) -> Row:
    order = table.member_order(table.typed("t0", table.member))
    place = sql("row({order})", order=order) if order else literal(0)
    return {"table": table.relation, "unit": table.unit_text("t0"), "member": table.member_text("t0"), "place": place}


def _hidden(dictionary: Dictionary, variables: list[Variable]) -> pa.Table:
    table = variables[0].table
    return dictionary.db.arrow(
        "twins.hidden",
        **_roster(table),
        table_name=table.name,
        cells=[sql("{c} := {value}", c=name(v.name), value=v.known(name("t0", v.name))) for v in variables],
        truth=cell_text(table, "t", [v.name for v in variables], sql("b.variable")),
    )


def _unanswered(dictionary: Dictionary, table: Table, among: list[Variable]) -> pa.Table | None:
    asked = [v for v in among if v.table == table and not v.is_key and v.name not in table.derived]
    if not asked:
        return None
    empty = [sql("if({test}, {v}, NULL)", test=v.is_missing(name("t0", v.name)), v=literal(v.name)) for v in asked]
    return dictionary.db.arrow(
        "twins.unanswered", **_roster(table), table_name=table.name, empty=empty, reported=table.first_rows
    )
