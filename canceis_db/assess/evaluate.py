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
from canceis_db.engine.sql import Sql, literal, name, sql, statement
from canceis_db.engine.values import from_text
from canceis_db.formats.sources import query_of
from canceis_db.store.changes import cell_text
from canceis_db.store.undo import find_step

_MEASURES = (
    "agreement",
    "kappa",
    "kappa_low",
    "kappa_high",
    "weighted_kappa",
    "mae",
    "bias",
    "distribution_distance",
    "sd_ratio",
)


@procedure(
    Topic.REVIEW,
    "questions",
    writes=True,
    runs_stored_sql=False,
    variable="VARCHAR",
    n="BIGINT",
    **dict.fromkeys(_MEASURES, "DOUBLE"),
)
def canceis_evaluate(db: Database, name_of_table: str, truth: SourceText, label: str | None = None) -> list[Row]:
    """Score the cells that steps changed against a table, file or query of true values, or against a truth deck."""
    dictionary = Dictionary.read(db)
    table = dictionary.table(name_of_table)
    deck = find_step(db, truth)
    pairs = _deck_pairs(table, deck) if deck and deck["method"] == "truth_deck" else _truth_pairs(db, table, truth)
    db.run(sql("CREATE OR REPLACE TEMP TABLE _pairs AS {pairs}", pairs=pairs))
    changed = db.column(sql("SELECT DISTINCT variable FROM _pairs"))
    scores = [score for c in table.variables if c in changed and (score := _score(db, dictionary.column(table, c)))]
    if not scores:
        db.notices.append(f"No cell of '{table.name}' that a step changed has a value in '{truth}'.")
    last = db.value("questions.last_change", table_name=table.name)
    same = sql("DELETE FROM audit.evaluations WHERE table_name = $table_name AND label IS NOT DISTINCT FROM $label")
    db.run(same, table_name=table.name, label=label)
    about = {"table_name": table.name, "label": label, "step": last if label is None else None}
    db.insert(sql("audit.evaluations"), [about | score for score in scores])
    return scores


def _changed(table: Table, after: int) -> Sql:
    return statement("questions.changed_cells", table_name=literal(table.name), after=after)


def _deck_pairs(table: Table, deck: Row) -> Sql:
    changed = _changed(table, deck["sequence"])
    return statement(
        "questions.deck_pairs", changed=changed, deck=literal(deck["step"]), table_name=literal(table.name)
    )


def _truth_pairs(db: Database, table: Table, truth: str) -> Sql:
    query = query_of(db, truth, list(table.keys))
    db.run(sql("CREATE OR REPLACE TEMP TABLE _truth AS {query}", query=query))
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
    if db.value(
        sql("SELECT 1 FROM _truth GROUP BY {keys} HAVING count(*) > 1", keys=[name(key) for key in table.keys])
    ):
        raise CanceisError(f"the truth repeats a key ({', '.join(table.keys)}). Give it one row for each.")
    return statement(
        "questions.truth_pairs",
        changed=_changed(table, 0),
        unit=true.unit_text("t"),
        member=true.member_text("t"),
        truth=cell_text(true, "t", true.variables, sql("c.variable")),
    )


def _score(db: Database, variable: Variable) -> Row | None:
    def typed(column: str) -> Sql:
        # As DOUBLE, so that a true 35.5 is not rounded into an integer column.
        kind = "VARCHAR" if variable.textual else variable.type if variable.is_date else "DOUBLE"
        return sql("TRY({value})", value=from_text(name(column), kind))

    known = sql(
        "NOT {lacking} AND {imputed} IS NOT NULL",
        lacking=sql("({m})", m=variable.is_missing(typed("truth"))),
        imputed=typed("imputed"),
    )
    values = {column: variable.kernel_operand(typed(column)) for column in ("truth", "imputed")}
    if not variable.textual:
        known = sql("{known} AND isfinite({truth}) AND isfinite({imputed})", known=known, **values)
    cells = db.arrow("questions.pair_counts", variable=variable.name, known=known, **values)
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
    scores = {key: found.get(key) for key in _MEASURES}
    return {"variable": variable.name, "n": int(counts.sum()), **scores}


def _ranks(variable: Variable, categories: list[float | str]) -> np.ndarray | None:
    """Each category's place in the order of the codes. Text without codes has none, unless two categories are all."""
    if variable.codes is None:
        return np.arange(len(categories)) if len(categories) <= 2 else None
    codes = list(dict.fromkeys([*variable.codes, *categories]))
    order = codes if variable.textual else sorted(codes)
    return np.array([order.index(category) for category in categories])
