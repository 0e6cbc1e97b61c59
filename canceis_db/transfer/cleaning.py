"""What a load's query made of a server's cells, as in nullif(age, 999) AS age."""

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from canceis_db.engine.sql import Sql


def cleanings(query: str, dialect: str) -> dict[str, Sql]:
    """By column, in lower case: each expression that reads only the cell of its own name, here of the row `t`."""
    try:
        tree = sqlglot.parse_one(query, read=dialect)
    except SqlglotError:
        return {}
    found = {}
    for chosen in tree.selects if isinstance(tree, exp.Select) else ():
        title, cells = chosen.alias.casefold(), list(chosen.find_all(exp.Column))
        if {cell.name.casefold() for cell in cells} == {title} and not chosen.find(exp.Query, exp.AggFunc, exp.Window):
            for cell in cells:
                cell.replace(exp.Column(this=cell.this, table=exp.to_identifier("t")))
            found[title] = Sql(f"({chosen.this.sql(dialect=dialect)})")
    return found
