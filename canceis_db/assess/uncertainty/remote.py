"""Replicates made by the workers of a cluster, each from a copy of the responses that travels with the work."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import duckdb

from canceis_db.assess.replay.scratch import write_responses
from canceis_db.assess.uncertainty.replicates import Question, Replicate, Replicates
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.engine.cluster import reach
from canceis_db.engine.database import Database
from canceis_db.engine.settings import settle
from canceis_db.engine.sql import sql

_PER_TASK = 5


def on_cluster(dictionary: Dictionary, question: Question, salts: list[str], address: str) -> Iterator[Replicate]:
    """In order. They end early if a worker cannot replay the steps, which may read what only this machine has."""
    db = dictionary.db
    with reach(address) as cluster, tempfile.TemporaryDirectory() as folder:
        write_responses(dictionary, str(file := Path(folder, "responses.duckdb")))
        work = _Replicating(file.read_bytes(), db.value(sql("SELECT current_setting('TimeZone')")), question)
        size = min(_PER_TASK, -(-len(salts) // cluster.workers))
        futures = cluster.map(work, [salts[start : start + size] for start in range(0, len(salts), size)])
        while futures and (found := db.control.wait(futures.pop(0))):
            yield from found


@dataclass(frozen=True)
class _Replicating:
    responses: bytes
    time_zone: str
    question: Question

    def __call__(self, salts: list[str]) -> list[Replicate]:
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "responses.duckdb")).write_bytes(self.responses)
            with duckdb.connect(file) as connection:
                db = Database(connection)
                settle(db, {"TimeZone": self.time_zone})
                try:
                    with ExitStack() as stack:
                        replicates = Replicates(Dictionary.read(db), self.question, stack)
                        return list(replicates.make(salts, [None] * len(salts)))
                except duckdb.Error:
                    return []
