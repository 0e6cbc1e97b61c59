"""An export to a database, in one transaction there."""

from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database, Row
from canceis_db.engine.sql import Sql, sql
from canceis_db.formats.servers.urls import server
from canceis_db.transfer.write_back import Writer


def to_server(
    db: Database, url: str, mode: str, titles: dict[Table, str], others: dict[str, Sql], force: bool
) -> list[Row]:
    with server(db, url, must_exist=mode == "update") as dialect:
        writer = Writer(dialect, force)
        counts = {
            title: writer.update(title, table)
            if mode == "update"
            else writer.create(title, table.relation, mode, table)
            for table, title in titles.items()
        }
        counts |= {title: writer.create(title, relation, mode) for title, relation in others.items()}
        db.run(sql("DROP TABLE IF EXISTS temp._compared"))
        with db.control.committing():
            dialect.connection.commit()
            # The record of what was written must not be lost to a Ctrl-C that comes now.
            db.cursor.execute("COMMIT; BEGIN")
    return [{"written": title, "rows": count} for title, count in counts.items()]
