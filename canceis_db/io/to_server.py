"""An export to a database, in one transaction there."""

from functools import partial

from canceis_db.database import Database, Row
from canceis_db.io.portable import portable, row_count
from canceis_db.io.servers import is_sqlite, server
from canceis_db.io.write_back import Writer
from canceis_db.spec.tables import Table
from canceis_db.sql import Sql


def to_server(db: Database, url: str, mode: str, titles: dict[Table, str], others: dict[str, Sql]) -> list[Row]:
    written = []
    with server(url, must_exist=mode == "update") as connection, connection.cursor() as cursor:
        writer = Writer(db, cursor, is_sqlite(url))
        if mode == "update":
            written = [
                {"written": title, "rows": writer.update(title, table, partial(portable, db))}
                for table, title in titles.items()
            ]
        else:
            others = {title: table.relation for table, title in titles.items()} | others
        for title, relation in others.items():
            writer.create(title, portable(db, relation), mode)
            written.append({"written": title, "rows": row_count(db, relation)})
        with db.control.committing():
            connection.commit()
    return written
