"""Random nested sums with records for them, and what interval arithmetic says of a record. Amounts are whole units."""

import math
import random

import pyarrow as pa

# A type, and the units in 1.
TYPES = [("BIGINT", 1), ("DECIMAL(18, 2)", 100), ("DOUBLE", 100), ("DOUBLE", 1), ("DECIMAL(18, 4)", 10_000)]
TYPES += [("DOUBLE", 1000)]


class Accounts:
    """`t` is the top. Its sum holds only if `form` is 1, and `x0` is skipped unless `asked`. `pay` is the members'."""

    def __init__(self, seed, count=240):
        self.random = draw = random.Random(seed)
        self.type, self.per_unit = TYPES[seed % len(TYPES)]
        self.members, self.scale = seed % 3 == 1, draw.choice([8, 1000, 10**11])
        self.sums, self.leaves = {}, []
        self._grow("t", 2)
        self.names = [*self.sums, *self.leaves]
        self.negative = {leaf for leaf in self.leaves if draw.random() < 0.25}
        self.truth = [self._record() for _ in range(count)]

    def _grow(self, total, depth):
        self.sums[total] = parts = []
        for index in range(self.random.randint(2, 4)):
            if depth and (self.random.random() < 0.25 or (total == "t" and index == 0)):
                part = f"s{len(self.sums)}"
                self._grow(part, depth - 1)
            else:
                self.leaves.append(part := f"x{len(self.leaves)}")
            parts.append((-1 if index and self.random.random() < 0.25 else 1, part))
        if self.members and total == "t":
            self.sums["wages"] = [(1, "pay")]
            self.leaves.append("pay")
            parts.append((1, "wages"))

    def _record(self):
        """A cell is a variable and a member, 0 for the unit. A skipped one is absent."""
        draw = self.random
        record = {("form", 0): int(draw.random() < 0.9), ("asked", 0): int(draw.random() < 0.8)}
        for leaf in self.leaves[1 - record["asked", 0] :]:
            for member in range(1, draw.randint(2, 4)) if leaf == "pay" else [0]:
                low = -self.scale // 2 if leaf in self.negative else 1
                record[leaf, member] = draw.randint(low, self.scale) * (draw.random() < 0.6)
        for total in reversed(self.sums):
            record[total, 0] = sum(sign * record[cell] for sign, cell in self.parts(record, total))
        return record

    def parts(self, record, total):
        return [(sign, cell) for sign, part in self.sums[total] for cell in record if cell[0] == part]

    def damaged(self, blank, wrong, among):
        """Blanks among those variables in half of the records, and one wrong amount in a share of all."""
        records = [dict(record) for record in self.truth]
        for record in records:
            cells = [cell for cell in record if cell[0] in self.names]
            if self.random.random() < wrong:
                cell = self.random.choice(cells)
                record[cell] += self.random.randint(1, self.scale * self.random.choice([1, 3])) * self.random.choice(
                    [1, -1]
                )
            if self.random.random() < 0.5:
                record |= {cell: None for cell in cells if cell[0] in among and self.random.random() < blank}
        # The truth's own extremes are the bounds, so that they are often reached.
        self.bounds = {}
        for name in self.names:
            values = [value for record in self.truth for cell, value in record.items() if cell[0] == name]
            self.bounds[name] = (min(values), max(values) if self.random.random() < 0.7 else math.inf)
        for record in records:
            for cell, value in record.items():
                if value is not None and cell[0] in self.names:
                    record[cell] = min(max(value, self.bounds[cell[0]][0]), self.bounds[cell[0]][1])
        return records

    def load(self, con, records):
        own = [name for name in self.names if name != "pay"]
        units = [{"id": id} | {n: r.get((n, 0)) for n in ["form", "asked", *own]} for id, r in enumerate(records)]
        members = [{"id": id, "line": m, "pay": r[n, m]} for id, r in enumerate(records) for n, m in r if m]
        for table, data, amounts, member in [("firms", units, own, None), ("staff", members, ["pay"], "line")]:
            if data:
                con.from_arrow(pa.Table.from_pylist(data)).to_table(f"raw_{table}")
                typed = ", ".join(f"({name} / {self.per_unit})::{self.type} AS {name}" for name in amounts)
                source = f"SELECT * REPLACE ({typed}) FROM raw_{table}"
                con.execute("CALL canceis_load(?, ?, 'id', ?)", [table, source, member])
        ranges = [
            {"variable": name, "min": low / self.per_unit, "max": high / self.per_unit if high < math.inf else None}
            | {"applies_if": "asked = 1" if name == "x0" else None}
            for name, (low, high) in self.bounds.items()
        ]
        con.from_arrow(pa.Table.from_pylist(ranges)).to_table("ranges")
        con.execute("CALL canceis_dictionary('ranges')")

    def side(self, total, term="{}"):
        return " ".join(f"{'-' if sign < 0 else '+'} {term.format(part)}" for sign, part in self.sums[total])[2:]

    def define(self, con):
        for total in self.sums:
            rule = f"{'form = 1 AND ' * (total == 't')}{self.side(total).replace('pay', 'sum(pay)')} <> {total}"
            con.execute("CALL canceis_rule(?, ?)", [f"adds_to_{total}", rule])

    def read(self, con):
        """The records as they are now."""
        cells = """SELECT id, 0, name, value
            FROM (UNPIVOT (SELECT id, COLUMNS(* EXCLUDE id)::DOUBLE FROM processing.firms) ON COLUMNS(* EXCLUDE id))"""
        cells += " UNION ALL SELECT id, line, 'pay', pay FROM processing.staff" * self.members
        records = [dict.fromkeys(record) for record in self.truth]
        for id, member, name, value in con.execute(cells).fetchall():
            units = value * self.per_unit if name in self.names and value is not None else value
            records[id][name, member] = units if units is None or self.per_unit == 1000 else round(units)
        return records

    def broken(self, con):
        """By plain SQL: the records that have a blank, a value out of bounds, or a sum that fails."""
        exact = "DOUBLE" if self.per_unit == 1000 else "DECIMAL(30, 4)"
        slack = 1e-13 * self.scale if self.per_unit == 1000 else 0
        cast = f"{{}}::{exact}" if self.type != "DOUBLE" or slack else f"round({{}}::{exact}, 3)"
        good = [
            f"""(abs({self.side(t, cast)} - {cast.format(t)}) <= {slack}
                OR {t == "t"} AND form = 0 OR {(1, "x0") in parts} AND asked = 0)"""
            for t, parts in self.sums.items()
        ]
        within = {
            name: f"{name}::DOUBLE BETWEEN '{low / self.per_unit}'::DOUBLE AND '{high / self.per_unit}'::DOUBLE"
            for name, (low, high) in self.bounds.items()
        }
        good += [f"({test} OR {name == 'x0'} AND asked = 0)" for name, test in within.items() if name != "pay"]
        source = "processing.firms"
        if self.members:
            source += f""" JOIN (SELECT id, sum({cast.format("pay")}) AS pay,
                bool_and(coalesce({within["pay"]}, false)) AS ok
                FROM processing.staff GROUP BY id) USING (id)"""
            good.append("ok")
        return {
            id for (id,) in con.execute(f"SELECT id FROM {source} WHERE ({' AND '.join(good)}) IS NOT true").fetchall()
        }

    def applying(self, record):
        """A sum that has a skipped part is unknown, and so does not bind."""
        own = [total for total, parts in self.sums.items() if (1, "x0") not in parts or record["asked", 0]]
        return [total for total in own if total != "t" or record["form", 0]]

    def solvable(self, record, free):
        """Whether the free cells can take values within their bounds that make all sums hold."""
        reach = {cell: self.bounds[cell[0]] if cell in free else (value, value) for cell, value in record.items()}
        for total in reversed(self.applying(record)):
            ends = [sorted(sign * end for end in reach[cell]) for sign, cell in self.parts(record, total)]
            low, high = reach[total, 0]
            low, high = reach[total, 0] = max(low, sum(end[0] for end in ends)), min(high, sum(end[1] for end in ends))
            if low > high + 0.1:
                return False
        return True

    def scalable(self, record, imputed):
        """The cells that canceis_prorate may change."""
        free = set()
        for total in self.applying(record):
            parts = self.parts(record, total)
            if (total, 0) in free or abs(sum(sign * record[cell] for sign, cell in parts) - record[total, 0]) > 0.1:
                cells = {cell for _, cell in parts}
                free |= cells & imputed or cells
        return {cell for cell in free if record[cell]}
