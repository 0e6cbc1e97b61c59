"""A small census and one step of every kind, for the tests that run them in any order or cut them short."""

import os
import resource
import signal
import threading

import duckdb

import canceis_db
from canceis_db.engine.control import Control
from canceis_db.engine.database import Database

LOAD = {
    "dwellings": "CALL canceis_load('dwellings', 'SELECT *, 500 + dwelling AS rent, "
    "IF(dwelling % 70 = 0, 9000, 90 + dwelling % 9) AS fuel, "
    "rent + fuel + CASE dwelling % 25 WHEN 1 THEN 1 WHEN 2 THEN 137 ELSE 0 END AS costs "
    "FROM canceis_census_dwellings(150, nonresponse := 0.1, blanks := 0.1)', 'dwelling')",
    "persons": "CALL canceis_load('persons', 'FROM canceis_census_persons(150, nonresponse := 0.1, blanks := 0.03, "
    "errors := 0.03)', 'dwelling', 'person')",
}
DEFINE = """
    CALL canceis_variable('age', min := 0, max := 115, scale := 20);
    CALL canceis_rule('young', 'age < 15 AND marital <> never_married');
    CALL canceis_rule('parents', 'relationship(p1) = child AND age(1) - age(p1) < 12');
    CALL canceis_rule('idle', 'employment <> employed AND hours <> 0');
    CALL canceis_rule('adds_up', 'rent + fuel <> costs');
"""
STEPS = {
    "check": "CALL canceis_check('check')",
    "derive": "CALL canceis_derive('derive', 'dwellings.status', $$IF(outcome = 'responded', 1, 3)$$)",
    "update": "CALL canceis_update('update', 'UPDATE processing.persons SET age = NULL WHERE age % 20 = 7')",
    "align": "CALL canceis_align('align', 'dwelling_type', MAP {'apartment': 0.4, 'detached': 0.6})",
    "wdi": "CALL canceis_wdi('wdi', 'status', ['district'], match := ['dwelling_type'])",
    "correct": "CALL canceis_correct('correct', ['rent', 'fuel', 'costs'])",
    "prorate": "CALL canceis_prorate('prorate', ['rent', 'fuel'])",
    "outliers": "CALL canceis_outliers('outliers', ['fuel', 'hours'], limit_at := 3, blank := true)",
    "suspects": "CALL canceis_suspects('suspects', ['age', 'marital'])",
    "deduce": "CALL canceis_deduce('deduce', ['hours'])",
    "nim": "CALL canceis_nim('nim', ['age', 'marital', 'relationship'])",
    "em": "CALL canceis_em('em', ['employment', 'hours'], bands := {hours: [0, 1, 35]})",
    "loglinear": "CALL canceis_loglinear('loglinear', ['tenure'], ['dwelling_type'])",
    "truth_deck": "CALL canceis_truth_deck('truth_deck', ['sex'])",
    "uncertainty": "CALL canceis_uncertainty('uncertainty', ['tenure'], replicates := 2)",
}


def die_during(file, statement, statements, delay):
    """Run a statement in this process, which is killed `delay` after so many inner ones, or else as it commits."""
    connection, timer = canceis_db.connect(file), threading.Timer(delay, os.kill, [os.getpid(), signal.SIGKILL])
    run, committing, count = Database.run, Control.committing, iter(range(10**9))

    def counting(self, *arguments, **keywords):
        if next(count) == statements:
            timer.start()
        return run(self, *arguments, **keywords)

    def confirming(self):
        if timer.ident is None:
            timer.start()
        return committing(self)

    Database.run, Control.committing = counting, confirming
    connection.execute(statement).fetchall()
    timer.join()


def fill_disk_during(file, statement, room, messages):
    """No file can grow past `room` bytes, which is how a full disk looks to a process."""
    connection = canceis_db.connect(file)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    try:
        connection.execute(statement).fetchall()
        messages.put("it fitted")
    except duckdb.Error as error:
        messages.put(str(error))
