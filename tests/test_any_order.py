"""Runs, reruns and undoes every method at random, and checks the invariants in plain Python after each."""

import random

import pytest

from canceis_db.store.steps import methods
from helpers import column, rows, seeds, snapshot, verified

pytest.importorskip("resource", reason="the chain of steps is shared with tests that need POSIX")
import chain

SEEDS = seeds(1)


def cells(con, schema, table):
    """{(unit, member): {variable: text}}, without the cells that are NULL."""
    result = con.execute(f"SELECT COLUMNS(*)::VARCHAR FROM {schema}.{table}")
    names, found = [description[0] for description in result.description], {}
    for row in result.fetchall():
        own = {name: text for name, text in zip(names, row, strict=True) if text is not None}
        found[own.pop("dwelling"), own.pop("person", None)] = own
    return found


def replayed(con, table):
    found = cells(con, "response", table)
    changes = """SELECT unit, member, variable, old_value, new_value, operation FROM audit.changes
        JOIN audit.steps USING (step) WHERE table_name = ? ORDER BY sequence, operation"""
    for unit, member, variable, old, new, operation in rows(con, changes, table):
        if operation == "delete":
            found.pop((unit, member), None)
            continue
        row = found.setdefault((unit, member), {})
        assert row.pop(variable, None) == old
        row |= {variable: new} if new is not None else {}
    return found


def breaks(person, head):
    """The edits of chain.DEFINE that a person fails."""
    age, elder = (int(row["age"]) if int(row.get("age", 999)) <= 115 else None for row in (person, head))
    failed = {
        "young": age is not None and age < 15 and person.get("marital", "never_married") != "never_married",
        "parents": person.get("relationship") == "child" and None not in (age, elder) and elder - age < 12,
        "idle": person.get("employment", "employed") != "employed" and person.get("hours", "0") != "0",
    }
    return {edit for edit, fails in failed.items() if fails}


def check_imputed_units_pass(con, step):
    units = set(column(con, "SELECT unit FROM audit.units WHERE step = ? AND status = 'imputed'", step))
    edits = set(column(con, "SELECT edit FROM audit.rules WHERE step = ?", step))
    wanted = rows(con, "SELECT table_name, variable FROM audit.variables WHERE step = ? AND role = 'impute'", step)
    tables = {table: cells(con, "processing", table) for table in chain.LOAD}
    for table, variable in wanted:
        assert all(variable in row for (unit, _), row in tables[table].items() if unit in units)
    for (unit, _), person in tables["persons"].items():
        assert unit not in units or not edits & breaks(person, tables["persons"][unit, "1"])
    return len(units)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_invariants_hold_whatever_the_order(con, seed):
    draw, imputed = random.Random(seed), 0
    con.execute(";".join([*chain.LOAD.values(), chain.DEFINE])).fetchall()
    responses, loaded = snapshot(con, ["response"]), snapshot(con)
    methods = [method for method in chain.STEPS if method != "uncertainty"] * 2 + ["uncertainty", *["undo"] * 3]
    for method in draw.sample(methods, len(methods)):
        done = column(con, "SELECT step FROM audit.steps ORDER BY sequence")
        if method == "undo":
            if done:
                con.execute("CALL canceis_undo(?)", [draw.choice(done)])
        else:
            if method == "wdi" and "derive" not in done:
                con.execute(chain.STEPS["derive"])
            con.execute(chain.STEPS[method]).fetchall()
            if method in ("nim", "em", "deduce", "loglinear", "align"):
                imputed += check_imputed_units_pass(con, method)
        assert snapshot(con, ["response"]) == responses
        for table in chain.LOAD:
            assert replayed(con, table) == cells(con, "processing", table)
    assert imputed > 100
    assert verified(con)
    for first in column(con, "SELECT step FROM audit.steps ORDER BY sequence LIMIT 1"):
        con.execute("CALL canceis_undo(?)", [first])
    assert snapshot(con) == loaded


def test_the_chain_has_every_kind_of_step():
    """The tests that run steps in any order, and those that kill them, take them from there."""
    assert set(chain.STEPS) == set(methods())
