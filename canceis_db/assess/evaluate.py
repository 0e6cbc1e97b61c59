"""canceis_evaluate: the cells that steps changed, against their truth."""

import numpy as np

from canceis_db.assess import agreement
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.spelling import folded
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.procedure import SourceText, Topic, procedure
from canceis_db.engine.sql import Sql, name, sql
from canceis_db.engine.values import from_text
from canceis_db.formats.sources import query_of
from canceis_db.store.changes import cell_text
from canceis_db.store.undo import find_step

_AGREEMENT = ("agreement", "kappa", "kappa_low", "kappa_high", "weighted_kappa")
_MEASURES: Row = dict.fromkeys((*_AGREEMENT, "mae", "bias", "distribution_distance", "sd_ratio"), "DOUBLE")


@procedure(Topic.REVIEW, "questions", variable="VARCHAR", n="BIGINT", **_MEASURES)
def canceis_evaluate(db: Database, name_of_table: str, truth: SourceText, label: str | None = None) -> list[Row]:
    """Score the cells that steps changed against a table, file or query of true values, or against a truth deck.

    name_of_table: the loaded table whose cells are scored
    truth: a table, file or query with the same keys, or the name of a truth deck's step
    label: keeps the scores in audit.evaluations under this name, even when the steps are undone
    """
    dictionary = Dictionary.read(db)
    table = dictionary.table(name_of_table)
    deck = find_step(db, truth)
    if deck and deck["method"] == "truth_deck":
        db.run("evaluate.changed_cells", table_name=table.name, deck=deck["step"], since=deck["sequence"])
    else:
        true = _read_truth(db, table, truth)
        db.run("evaluate.changed_cells", table_name=table.name, deck=None, since=0)
        cell = cell_text(true, "t", true.variables, sql("c.variable"))
        db.run("evaluate.true_values", unit=true.unit_text("t"), member=true.member_text("t"), truth=cell)
    changed = db.column(sql("SELECT DISTINCT variable FROM _pairs"))
    scores = [score for c in table.variables if c in changed and (score := _score(db, dictionary.column(table, c)))]
    if not scores:
        db.notices.append(f"No cell of '{table.name}' that a step changed has a value in '{truth}'.")
    last = db.value("evaluate.last_change", table_name=table.name)
    same = sql("DELETE FROM audit.evaluations WHERE table_name = $table_name AND label IS NOT DISTINCT FROM $label")
    db.run(same, table_name=table.name, label=label)
    about = {"table_name": table.name, "label": label, "step": last if label is None else None}
    db.insert(sql("audit.evaluations"), [about | score for score in scores])
    return scores


def _read_truth(db: Database, table: Table, truth: str) -> Table:
    db.run(sql("CREATE OR REPLACE TEMP TABLE _truth AS {query}", query=query_of(db, truth, list(table.keys))))
    spelled = {folded(column): column for column in table.columns}
    for column in (given := db.columns(sql("_truth"))):
        if (own := spelled.get(folded(column), column)) not in given and column not in table.columns:
            db.run(sql("ALTER TABLE _truth RENAME {column} TO {own}", column=name(column), own=name(own)))
    found = {column.casefold(): kind for column, kind in db.columns(sql("_truth")).items()}
    columns = {column: found[column.casefold()] for column in table.columns if column.casefold() in found}
    if lacking := [key for key in table.keys if key not in columns]:
        raise CanceisError(f"the truth lacks the key {listed(lacking)}. Give it the key columns of '{table.name}'.")
    true = Table(table.name, table.unit, table.member, columns, sql("_truth"))
    if not true.variables:
        raise CanceisError(f"the truth has no variable of '{table.name}'. Name its columns as they are named there.")
    if db.value(sql("SELECT 1 FROM _truth GROUP BY {keys} HAVING count(*) > 1", keys=[*map(name, table.keys)])):
        raise CanceisError(f"the truth repeats a key ({', '.join(table.keys)}). Give it one row for each.")
    return true


def _score(db: Database, variable: Variable) -> Row | None:
    def typed(column: str) -> Sql:
        # As DOUBLE, so that a true 35.5 is not rounded into an integer column.
        kind = "VARCHAR" if variable.textual else variable.type if variable.is_date else "DOUBLE"
        return sql("TRY({value})", value=from_text(name(column), kind))

    known = sql("NOT ({lacks}) AND {x} IS NOT NULL", lacks=variable.is_missing(typed("truth")), x=typed("imputed"))
    values = {column: variable.kernel_operand(typed(column)) for column in ("truth", "imputed")}
    if not variable.textual:
        known = sql("{known} AND isfinite({truth}) AND isfinite({imputed})", known=known, **values)
    cells = db.arrow("evaluate.two_way_table", variable=variable.name, known=known, **values)
    if not len(cells):
        return None
    truth, imputed, counts = (column.to_numpy() for column in cells.columns)
    categories, places = np.unique(np.concatenate([truth, imputed]), return_inverse=True)
    places = places.reshape(2, -1)
    measures = agreement.categorical(places[0], places[1], counts)
    if not variable.qualitative:
        measures |= agreement.quantitative(truth, imputed, counts)
    elif (rank := _ranks(variable, categories.tolist())) is not None:
        measures["weighted_kappa"] = agreement.weighted_kappa(rank[places[0]], rank[places[1]], counts)
    found = {key: float(value) for key, value in measures.items() if value is not None and np.isfinite(value)}
    return {"variable": variable.name, "n": int(counts.sum())} | {key: found.get(key) for key in _MEASURES}


def _ranks(variable: Variable, categories: list[float | str]) -> np.ndarray | None:
    """Each category's place in the order of the codes. Text without codes has none, unless two categories are all."""
    if variable.codes is None:
        return np.arange(len(categories)) if len(categories) <= 2 else None
    codes = list(dict.fromkeys([*variable.codes, *categories]))
    order = codes if variable.textual else sorted(codes)
    return np.array([order.index(category) for category in categories])
