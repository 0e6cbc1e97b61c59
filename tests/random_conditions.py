"""Random households, and random conditions in two spellings: the edit language's, and plain SQL's."""

from datetime import date
from typing import NamedTuple

import pyarrow as pa

MEMBER = {
    "age": [0, 5, 12, 30, 31, 70],
    "hours": [0, 1, 20, 100],
    "rate": [0.0, 0.5, 2.0, -1.5],
    "born": [date(1956, 5, 11), date(1996, 2, 29), date(2020, 12, 31)],
    "job": ["2100", "2350", "51", "x;y"],
    "sex": [1, 2],
}
UNIT = {"rooms": [0, 1, 2, 5], "region": [1, 2, 3]}
DESCRIBED = """
    CREATE TABLE allowed AS FROM (VALUES (1, 0), (1, 1), (2, 1), (2, 5), (3, 2)) AS t(area, size);
    CALL canceis_load('homes', 'h', 'id'); CALL canceis_load('persons', 'p', 'id', 'line');
    CALL canceis_load('dead', 'd', 'id', 'line');
    CALL canceis_variable('sex', codes := {male: 1, female: 2});
    CALL canceis_variable('mother', pointer := true, codes := {elsewhere: 99});
    CALL canceis_variable('kids', applies_if := 'sex = female AND age >= 12');
"""
ASKED = "({0}.sex = 2 AND {0}.age >= 12)"


def household(rng, size, blanks):
    """Its own cells, its members and its deaths."""

    def cell(values):
        return None if rng.random() < blanks else rng.choice(values)

    lines, members = sorted(rng.sample([1, 2, 3, 7, 51, 52], size)), []
    for line in lines:
        own = {name: cell(values) for name, values in MEMBER.items()}
        asked = (own["sex"] == 2 and (own["age"] or 0) >= 12) != (rng.random() < blanks)
        others = [other for other in lines if other != line] * 2 + [8] * (rng.random() < blanks)
        members.append(own | {"line": line, "mother": cell([99, *others]), "kids": cell([0, 1, 2]) if asked else None})
    deaths = [{"line": 3 * n + 1, "died_at": cell([0, 30, 80])} for n in range(rng.choice([0, 0, 1, 2]))]
    return {name: cell(values) for name, values in UNIT.items()}, members, deaths


def make_tables(con, households, prefix=""):
    columns = {
        "h": "rooms INT, region INT",
        "p": "line INT, age INT, hours TINYINT, rate DOUBLE, born DATE, job VARCHAR, sex INT, mother INT, kids INT",
        "d": "line INT, died_at INT",
    }
    for part, (table, own) in enumerate(columns.items()):
        con.execute(f"CREATE OR REPLACE TABLE {prefix}{table} (id INT, {own})")
        found = [row | {"id": id} for id, (unit, *rest) in households.items() for row in ([unit], *rest)[part]]
        if found:
            con.from_arrow(pa.Table.from_pylist(found)).query("t", f"INSERT INTO {prefix}{table} BY NAME FROM t")


class Text(NamedTuple):
    ours: str
    plain: str
    # For each cell that it reads, plain SQL that is true where that is missing.
    missing: tuple[str, ...] = ()


def joined(template, *parts):
    ours, plain = (template.format(*(part[side] for part in parts)) for side in (0, 1))
    return Text(ours, plain, tuple(test for part in parts for test in part.missing))


class Conjunction:
    """In plain SQL the unit is h; p1 and p2 are a and b; member 1 is f; p1's mother is m; each in turn is e."""

    def __init__(self, rng):
        self._rng, self._rows, self._each = rng, set(), False
        parts = [joined(rng.choice(["{}", "{}", "NOT ({})"]), self._condition()) for _ in range(rng.choice([1, 2, 2]))]
        self.ours, self._plain = joined(" AND ".join(["{}"] * len(parts)), *parts)[:2]

    def query(self):
        """It reads the views of `failing`."""
        joins = {
            "a": "true",
            "b": "b.n <> a.n" if "a" in self._rows else "true",
            "f": "f.n = 1",
            "m": "m.line = a.mother",
        }
        rows = " ".join(f"JOIN P AS {r} ON {r}.id = h.id AND {on}" for r, on in joins.items() if r in self._rows)
        return f"SELECT h.id FROM H AS h {rows} WHERE {self._plain}"

    def _cell(self, name):
        if name in UNIT:
            return Text(name, f"h.{name}", (f"h.{name} IS NULL",))
        places = {"e": ""} if self._each else {"a": "(p1)", "b": "(p2)", "f": "(1)", "m": "(mother(p1))"}
        row = self._rng.choice([*places, *["a"] * 3 * (not self._each)])
        self._rows |= {row, "a"} if row == "m" else {row}
        asked = f" AND {ASKED.format(row)} IS NOT false" * (name == "kids")
        return Text(name + places[row], f"{row}.{name}", (f"({row}.{name} IS NULL{asked})",))

    def _number(self, depth=0):
        rng = self._rng
        kind = rng.randrange(4 if depth > 1 else 8 if self._each else 11)
        if kind < 3:
            name = rng.choice(["age", "age", "hours", "rate", "kids", *["rooms"] * (not self._each)])
            cell = self._cell(name)
            return cell._replace(plain=f"{cell.plain}::INT") if name == "hours" else cell
        if kind == 3:
            dated = ["date_sub('year', {}, DATE '2026-05-10')", "month({})"]
            return joined(rng.choice(dated), self._cell("born"))
        if kind < 7:
            shapes = ["({} * {})", "({} / {})", "abs({} - {})", "({} + 2 * {})", "({} // {})", "({} % {})"]
            shape, sides = rng.choice(shapes), (self._number(depth + 1), self._number(depth + 1))
            # Plain SQL would stop at a zero there.
            careful = shape.replace("// {}", "// nullif({}, 0)").replace("% {}", "% nullif({}, 0)")
            return joined(shape, *sides)._replace(plain=joined(careful, *sides).plain)
        if kind == 7:
            return joined(rng.choice(["coalesce({}, 1)", "({} // 10)", "greatest({}, 2)"]), self._number(depth + 1))
        return self._aggregate() if kind < 10 else self._deaths()

    def _aggregate(self):
        rng, self._each = self._rng, True
        function = rng.choice(["count", "sum", "min", "max"])
        taken = self._condition() if rng.random() < 0.4 else None
        value = self._condition() if function == "count" else self._number(1)
        self._each = False
        if function == "count" and rng.random() < 0.25:
            self._rows.add("a")
            value = Text("mother = p1", "e.mother = a.line", ("e.mother IS NULL",))
        ours = f"{function}({value.ours})" + (f" FILTER (WHERE {taken.ours})" if taken else "")
        where, lacks = (f"({taken.plain})", " OR ".join(taken.missing)) if taken else ("true", "false")
        # It is unknown if a missing cell hides what a member adds.
        doubt = f"({where} IS NULL AND ({lacks})) OR "
        doubt += f"({where} AND ({value.plain}) IS NULL AND ({' OR '.join(value.missing)}))"
        x = f"CASE WHEN {where} THEN ({value.plain}){'::INT' * (function == 'count')} END"
        total = f"{function}({x})" if function in ("min", "max") else f"coalesce(sum({x}), 0)"
        return Text(
            ours, f"(SELECT CASE WHEN bool_or({doubt}) THEN NULL ELSE {total} END FROM P AS e WHERE e.id = h.id)"
        )

    def _deaths(self):
        ours, plain = self._rng.choice(
            [("count(dead.*)", "count(*)"), ("max(died_at)", "if(count(died_at) = count(*), max(died_at), NULL)")]
        )
        return Text(ours, f"(SELECT {plain} FROM D AS e WHERE e.id = h.id)")

    def _condition(self):
        rng = self._rng
        kind, sign = rng.randrange(9 if self._each else 11), rng.choice(["<", ">", ">", "=", "<>", ">="])
        if kind < 4:
            return joined(f"{{}} {sign} {rng.choice([0, 1, 2, 12, 30])}", self._number(self._each))
        if kind == 4:
            return joined(f"abs({{}}) {sign} {{}}", self._number(1), self._number(1))
        if kind == 5:
            texts = ["{} LIKE '2%'", "left({}, 2) = '21'", "contains({}, 'y')", "{} BETWEEN '2000' AND '2200'"]
            return joined(rng.choice(texts), self._cell("job"))
        if kind == 6:
            return joined(
                rng.choice(["{} > DATE '2000-01-01'", "{} + INTERVAL 15 YEAR < DATE '2026-05-10'"]), self._cell("born")
            )
        if kind == 7:
            return joined("{} IN (SELECT size FROM allowed)", self._cell(rng.choice(["age", "kids"])))
        if kind == 8:
            return joined("CASE WHEN {} = 2 THEN {} ELSE 0 END > 12", self._cell("sex"), self._cell("age"))
        if kind == 9:
            listed = rng.choice(["NOT IN (SELECT area, size FROM allowed)", "IN ((1, 2), (3, 0), (2, 5))"])
            return joined(f"({{}}, {{}}) {listed}", self._cell("region"), self._cell("rooms"))
        return joined("{} IS NULL", self._cell("kids"))


def failing(con, queries, tables=("h", "p", "d")):
    """The units that some of the plain queries list. A pointer to nobody is invalid, and so as if missing."""
    h, p, d = (table if "." in table else f"main.{table}" for table in tables)
    named = f"CASE WHEN mother = 99 OR (mother <> line AND (id, mother) IN (SELECT id, line FROM {p})) THEN mother END"
    views = f"""H AS (FROM {h}), D AS (FROM {d}),
        P AS (SELECT * REPLACE ({named} AS mother), row_number() OVER (PARTITION BY id ORDER BY line) AS n FROM {p})"""
    return {id for (id,) in con.execute(f"WITH {views} {' UNION '.join(queries)}").fetchall()}
