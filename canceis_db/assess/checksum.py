"""Whether response plus audit equals processing: far quicker than canceis_verify, which says where it does not."""

from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database
from canceis_db.engine.sql import Sql, join, literal, name, sql
from canceis_db.engine.values import from_text


def adds_up(db: Database, table: Table) -> bool:
    def cell(key: str, column: str, value: Sql) -> Sql:
        term = "CASE WHEN {x} IS NULL THEN 0 ELSE CAST(hash(hash({key}, {column}, {x})) >> 24 AS BIGINT) END"
        return sql(term, key=name(key), column=table.variables.index(column), x=value)

    def row(columns: list[str]) -> Sql:
        cells = (cell("_canceis_key", column, name("t", column)) for column in columns)
        return join([sql("CAST(_canceis_key >> 24 AS BIGINT)"), *cells], " + ")

    def changed(side: str) -> Sql:
        arms = (
            sql("WHEN {c} THEN {cell}", c=literal(c), cell=cell("key", c, from_text(name(side), table.columns[c])))
            for c in table.variables
        )
        return sql("CASE variable WHEN '' THEN 0 {arms} ELSE 0 END", arms=join(arms, " "))

    return db.value(
        "verify.checksum",
        table_name=table.name,
        table=table.relation,
        responses=table.first_rows,
        key=sql("hash(hash({keys}))", keys=[name("t", key) for key in table.keys]),
        changed_key=sql("hash(hash({keys}))", keys=table.key_values("c")),
        reported=row([column for column in table.variables if column not in table.derived]),
        final=row(table.variables),
        old=changed("old_value"),
        new=changed("new_value"),
    )
