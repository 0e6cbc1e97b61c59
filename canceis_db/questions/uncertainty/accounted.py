"""A replay is sound only if the audit accounts for `processing`."""

from canceis_db.errors import CanceisError
from canceis_db.questions.verify import verify
from canceis_db.spec.dictionary import Dictionary
from canceis_db.spec.tables import Table
from canceis_db.sql import Sql, join, literal, name, sql
from canceis_db.store.text import from_text


def check_accounted(dictionary: Dictionary) -> None:
    """A checksum is far quicker than verifying, which is then needed only to say what is wrong."""
    db = dictionary.db
    if all(_adds_up(dictionary, table) for table in dictionary.tables.values()):
        return
    if faults := [f"{check['check_name']}: {check['detail']}" for check in verify(db, edits=False) if not check["ok"]]:
        raise CanceisError(
            f"the recorded steps no longer account for processing, so they cannot be replayed. {faults[0]}."
        )


def _adds_up(dictionary: Dictionary, table: Table) -> bool:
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

    return dictionary.db.value(
        "uncertainty/checksum",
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
