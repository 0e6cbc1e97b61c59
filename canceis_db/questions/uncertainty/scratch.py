"""A database in memory in which recorded steps run again. The user's tables are only read."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from canceis_db.database import Database, Row
from canceis_db.questions.uncertainty.chain import Recorded
from canceis_db.spec.dictionary import Dictionary
from canceis_db.sql import Sql, literal, name, sql
from canceis_db.store.schema import SCHEMAS, open_store
from canceis_db.store.steps import STEP_FUNCTIONS, Replay, ReplayDone, Step
from canceis_db.store.views import refresh_views
from canceis_db.user_sql import share_variables


class Scratch:
    def __init__(self, db: Database) -> None:
        self.db = db

    @property
    def dictionary(self) -> Dictionary:
        return Dictionary.read(self.db)

    def run(self, recorded: Recorded, replay: Replay, **changed: object) -> None:
        """Run a step with the definitions that it had, and its arguments but for those given."""
        db = self.db
        if not replay.staged:
            for found in db.rows("uncertainty/work_objects"):
                db.run(sql("DROP {kind} {name}", kind=Sql(found["kind"]), name=name("temp", found["name"])))
        db.variables = {variable["name"].lower(): variable for variable in recorded.definitions["sql_variable"]}
        share_variables(db)
        step = Step(
            db, recorded.name, Dictionary(db, self.dictionary.tables.values(), recorded.definitions), replay=replay
        )
        arguments: Row = recorded.arguments | {
            key: value for key, value in changed.items() if key in recorded.arguments
        }
        with suppress(ReplayDone):
            STEP_FUNCTIONS[recorded.method](step, **arguments)
            db.insert(sql("audit.steps"), [recorded.row])
        db.notices.clear()

    @contextmanager
    def forgotten(self) -> Iterator[None]:
        """Whatever is done inside is rolled back, so that one replicate leaves nothing to the next."""
        self.db.run(sql("BEGIN"))
        try:
            yield
        finally:
            self.db.run(sql("ROLLBACK"))


@contextmanager
def scratch_copy(dictionary: Dictionary) -> Iterator[Scratch]:
    """The tables as they were before any step."""
    source, catalog = dictionary.db, f"_canceis_scratch_{uuid.uuid4().hex}"
    home = source.row(sql("SELECT current_database() AS catalog, current_setting('TimeZone') AS zone"))
    theirs = [
        name(home["catalog"], schema).text for schema in source.column("uncertainty/other_schemas", ours=list(SCHEMAS))
    ]
    with source.cursor.cursor() as cursor:
        db = Database(cursor)
        db.run(sql("SET enable_progress_bar = false; SET SESSION TimeZone = {zone}", zone=literal(home["zone"])))
        db.run(sql("ATTACH ':memory:' AS {catalog}; USE {catalog}", catalog=name(catalog)))
        try:
            open_store(db)
            for schema, table in (("spec", "tables"), ("audit", "duplicates"), ("audit", "unparsed")):
                db.run(
                    sql(
                        "INSERT INTO {own} FROM {theirs}",
                        own=name(schema, table),
                        theirs=name(home["catalog"], schema, table),
                    )
                )
            for own in dictionary.tables.values():
                response = name(home["catalog"], "response", own.name)
                db.run(sql("CREATE VIEW {view} AS FROM {response}", view=own.response, response=response))
                db.run(sql("CREATE TABLE {table} AS {rows}", table=own.relation, rows=own.first_rows))
            refresh_views(Dictionary.read(db))
            # The five schemas are the scratch ones; the user's other tables stay within reach of their SQL.
            db.run(sql("SET search_path = {path}", path=literal(",".join([name(catalog, "main").text, *theirs]))))
            yield Scratch(db)
        finally:
            db.run(sql("USE {home}; DETACH {catalog}", home=name(home["catalog"]), catalog=name(catalog)))
