"""A table's rows beside the rows of the tables that they lie in."""

from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.sql import Sql, all_of, join, name, sql
from canceis_db.engine.values import as_text


def joined(table: Table, others: list[Table]) -> tuple[Sql, dict[Table, str]]:
    """A table's rows as t0, each beside the rows of the other tables that it lies in; and their aliases."""
    rows = {own: f"t{index}" for index, own in enumerate(dict.fromkeys([table, *others]))}
    joins = [sql("{table} AS t0", table=table.relation)]
    for other, row in list(rows.items())[1:]:
        pairs = zip(other.typed(row, other.unit), table.typed("t0", table.keys), strict=False)
        sides = ((a[0], b[0]) if a[1] == b[1] else (as_text(*a), as_text(*b)) for a, b in pairs)
        on = all_of(sql("{a} = {b}", a=a, b=b) for a, b in sides)
        joins.append(sql("LEFT JOIN {table} AS {row} ON {on}", table=other.relation, row=name(row), on=on))
    return join(joins, "\n"), rows


def reaches(table: Table, variable: Variable) -> bool:
    """Each row of the table has one value of the variable."""
    return variable.table == table or (not variable.table.member and table.lies_under(variable.table))
