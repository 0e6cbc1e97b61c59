"""Nonresponse and donors by any columns of the dwelling table: before a WDI step, and after it."""

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.procedure import Topic, procedure
from canceis_db.engine.sql import Part, alias, literal, name, sql
from canceis_db.engine.values import key_text
from canceis_db.methods.wdi.plan import dwelling_columns, status_variable
from canceis_db.store.undo import known_step


@procedure(
    Topic.DWELLINGS,
    "wdi",
    writes=False,
    domain="VARCHAR",
    occupied="BIGINT",
    nonresponse="BIGINT",
    last_resort="BIGINT",
    nonresponse_rate="DOUBLE",
    donors="BIGINT",
    donors_per_recipient="DOUBLE",
)
def canceis_wdi_supply(db: Database, status: str, by: list[str] | None = None) -> list[Row]:
    """Nonresponse rates and the supply of donors, for planning a WDI step."""
    dictionary = Dictionary.read(db)
    variable = status_variable(dictionary, status)
    table = variable.table
    return db.rows("wdi.supply", **_domains(dictionary, table, by), text=table.text("t", variable.name))


@procedure(
    Topic.DWELLINGS,
    "wdi",
    writes=False,
    domain="VARCHAR",
    recipients="BIGINT",
    unresolved="BIGINT",
    recipients_by_level="MAP(VARCHAR, BIGINT)",
    donors="BIGINT",
    donors_by_uses="MAP(VARCHAR, BIGINT)",
)
def canceis_wdi_outcome(db: Database, step: str, by: list[str] | None = None) -> list[Row]:
    """A WDI step's recipients at each level, those left without a donor, and how often donors were used."""
    found = known_step(db, step)
    if found["method"] != "wdi":
        raise CanceisError(f"'{found['step']}' is a step of canceis_{found['method']}. Name one of canceis_wdi.")
    dictionary = Dictionary.read(db)
    table = dictionary.table(
        db.value(sql("SELECT min(table_name) FROM audit.wdi_levels WHERE step = $step"), step=found["step"])
    )
    return db.rows(
        "wdi.outcome", **_domains(dictionary, table, by), step=found["step"], same_row=table.same_row("t", "a")
    )


def _domains(dictionary: Dictionary, table: Table, by: list[str] | None) -> dict[str, Part]:
    variables = dwelling_columns(dictionary, table, by, "by")
    columns = [(name(f"g{index}"), variable.type) for index, variable in enumerate(variables)]
    return {
        "table": table.relation,
        "cells": [alias(name("t", variable.name), f"g{index}") for index, variable in enumerate(variables)],
        "domain": key_text(columns) if columns else literal("all"),
        "columns": [column for column, _ in columns] or name("domain"),
    }
