"""A database in memory in which recorded steps run again. The user's tables are only read."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa

from canceis_db.assess.replay.chain import Recorded
from canceis_db.assess.replay.rows import joined, reaches
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.caller import FOLLOWED
from canceis_db.engine.database import Database
from canceis_db.engine.errors import located
from canceis_db.engine.settings import current, settle
from canceis_db.engine.sql import Sql, literal, name, sql
from canceis_db.engine.user_sql import search, share_variables
from canceis_db.engine.values import as_text, group_text
from canceis_db.store.schema import SCHEMAS, STEP_TABLES, open_store
from canceis_db.store.steps import Replay, ReplayDone, Step
from canceis_db.store.views import refresh_views


class Scratch:
    def __init__(self, db: Database) -> None:
        self.db = db
        self._now: Dictionary | None = None
        self._dictionaries: dict[str, Dictionary] = {}

    @property
    def dictionary(self) -> Dictionary:
        self._now = self._now or Dictionary.read(self.db)
        return self._now

    def run(self, recorded: Recorded, replay: Replay, **changed: object) -> None:
        """Run a step with the definitions that it had, and its arguments but for those given."""
        db = self.db
        if replay.kept is None:
            for found in db.rows("replay.work_objects"):
                db.run(sql("DROP {kind} {name}", kind=Sql(found["kind"]), name=name("temp", found["name"])))
        db.variables = {variable["name"].lower(): variable for variable in recorded.definitions["sql_variable"]}
        share_variables(db)
        if recorded.name not in self._dictionaries:
            self._dictionaries[recorded.name] = recorded.dictionary(self.dictionary)
        arguments = {key: changed.get(key, value) for key, value in recorded.arguments.items()}
        with suppress(ReplayDone), located(f"replaying '{recorded.name}'"):
            for view in recorded.reading.views:
                schema = (db.catalog(), view.schema)
                create = "CREATE SCHEMA IF NOT EXISTS {schema}; CREATE OR REPLACE VIEW {view} {body}"
                db.run(sql(create, schema=name(*schema), view=name(*schema, view.name), body=view.body))
            recorded.method.call(Step(db, recorded.name, self._dictionaries[recorded.name], replay=replay), arguments)
            db.insert(sql("audit.steps"), [recorded.row] * replay.audited)
        if recorded.method.adds_columns:
            self._now = None
        db.notices.clear()

    def keep(self, areas: list[Variable], sampled: pa.Table) -> None:
        """Cut the tables down to some areas. Those that name the areas go last, since the rest need them."""
        dictionary = self.dictionary
        named = [dictionary.table(area.table.name) for area in areas]
        keep = "CREATE OR REPLACE TABLE {table} AS SELECT t0.* FROM {rows} WHERE {area} IN (FROM _sampled_areas)"
        with self.db.lent("_sampled_areas", sampled):
            for table in sorted(dictionary.tables.values(), key=lambda table: (table in named, -len(table.keys))):
                if all(reaches(table, area) for area in areas):
                    rows, aliases = joined(table, named)
                    area = group_text([(as_text(name(aliases[v.table], v.name), v.type), "VARCHAR") for v in areas])
                    self.db.run(sql(keep, table=table.relation, rows=rows, area=area))

    @contextmanager
    def forgotten(self) -> Iterator[None]:
        """Whatever is done inside is rolled back, so that one replicate leaves nothing to the next."""
        before = self.dictionary
        self.db.run(sql("BEGIN"))
        try:
            yield
        finally:
            self._now = before
            self.db.cursor.execute("ROLLBACK")


@contextmanager
def scratch_copy(dictionary: Dictionary, audited: bool, like: Scratch | None = None) -> Iterator[Scratch]:
    """The tables as they were before any step, or as another copy has them now. `audited` is as in Replay."""
    source = dictionary.db
    home, other = source.catalog(), like.db.catalog() if like else ""
    others = [(home, schema) for schema in source.column("replay.other_schemas", ours=list(SCHEMAS))]
    with _new_store(source, ":memory:") as db:
        for own in dictionary.tables.values():
            db.run(sql("CREATE VIEW {view} AS FROM {rows}", view=own.response, rows=name(home, "response", own.name)))
            rows = sql("FROM {table}", table=name(other, "processing", own.name)) if like else own.first_rows
            db.run(sql("CREATE TABLE {table} AS {rows}", table=own.relation, rows=rows))
        for table in (own.split(".") for own in STEP_TABLES if like and own != "audit.code_lists"):
            db.run(sql("INSERT INTO {own} FROM {theirs}", own=name(*table), theirs=name(other, *table)))
        scratch = Scratch(db)
        if audited:
            refresh_views(scratch.dictionary)
        _search_beside(db, home, [*source.caller.searched(home), *others])
        yield scratch


def _search_beside(db: Database, home: str, theirs: list[tuple[str, str]]) -> None:
    """The five schemas are the scratch ones. The user's others stay within reach, behind the copies of their views."""
    own, places = db.catalog(), []
    for catalog, schema in theirs:
        if catalog.lower() == home.lower():
            db.run(sql("CREATE SCHEMA IF NOT EXISTS {schema}", schema=name(own, schema)))
            places.append((own, schema))
        if schema.lower() not in SCHEMAS:
            places.append((catalog, schema))
    search(db, places)


def write_responses(dictionary: Dictionary, path: str) -> None:
    """Make a database file from which a scratch copy can be made on another machine."""
    home = dictionary.db.catalog()
    with _new_store(dictionary.db, path) as db:
        for own in dictionary.tables.values():
            db.run(sql("CREATE TABLE {own} AS FROM {rows}", own=own.response, rows=name(home, "response", own.name)))
            db.run(sql("CREATE TABLE {table} AS FROM {rows} LIMIT 0", table=own.relation, rows=own.response))


@contextmanager
def _new_store(source: Database, path: str) -> Iterator[Database]:
    """A database beside the source, which knows of its loads and of no step."""
    catalog = name(f"_canceis_scratch_{uuid.uuid4().hex}")
    home = source.catalog()
    with source.cursor.cursor() as cursor, source.control.interruptible(cursor):
        db = Database(cursor, control=source.control.within(), caller=source.caller)
        settle(db, current(source, FOLLOWED))
        db.run(sql("ATTACH {path} AS {catalog}; USE {catalog}", path=literal(path), catalog=catalog))
        try:
            open_store(db)
            for table in (("spec", "tables"), ("audit", "duplicates"), ("audit", "unparsed"), ("audit", "code_lists")):
                db.run(sql("INSERT INTO {own} FROM {theirs}", own=name(*table), theirs=name(home, *table)))
            yield db
        finally:
            # On a cursor that no interruption reaches.
            with source.cursor.cursor() as closing:
                closing.execute(sql("USE {home}; DETACH {catalog}", home=name(home), catalog=catalog).text)
