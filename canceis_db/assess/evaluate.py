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
from canceis_db.engine.sql import FALSE, Sql, alias, name, sql, statement
from canceis_db.engine.values import key_text
from canceis_db.formats.sources import query_of
from canceis_db.records.skipped import skipped_cells
from canceis_db.store.changes import cell_text
from canceis_db.store.skips import stored_skips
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
    deck, true = find_step(db, truth), None
    if deck and deck["method"] == "truth_deck":
        db.run("evaluate.changed_cells", table_name=table.name, deck=deck["step"], since=deck["sequence"])
    else:
        true = _read_truth(db, table, truth)
        db.run("evaluate.changed_cells", table_name=table.name, deck=None, since=0)
        cell = cell_text(true, "t", true.variables, sql("c.variable"))
        db.run("evaluate.true_values", unit=true.unit_text("t"), member=true.member_text("t"), truth=cell)
    changed = db.column(sql("SELECT DISTINCT variable FROM _pairs"))
    skips = stored_skips(dictionary)
    scores: list[Row] = []
    for variable in (dictionary.column(table, column) for column in table.variables if column in changed):
        skipped = {"skipped": FALSE, "truly_skipped": FALSE}
        if variable in skips:
            skipped["skipped"] = statement("evaluate.pair_among", cells=skips[variable].processing)
            skipped["truly_skipped"] = _truly_skipped(dictionary, variable, true)
        scores += filter(None, [_score(db, variable, skipped)])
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


def _truly_skipped(dictionary: Dictionary, variable: Variable, true: Table | None) -> Sql:
    """A test of a row of `_pairs`. A truth deck takes only records that lack nothing."""
    table = variable.table
    if true is None:
        return sql("truth IS NULL")
    if variable.name not in true.variables:
        return FALSE
    columns = [alias(sql("TRY_CAST({c} AS {t})", c=name("t", c), t=Sql(table.columns[c])), c) for c in true.variables]
    same = sql("{a} = {b}", a=key_text(table.typed("p", table.keys)), b=key_text(true.typed("t", table.keys)))
    rows = statement("evaluate.true_rows", columns=columns, table=table.relation, same_row=same)
    cells = skipped_cells(dictionary, variable, lambda own: rows if own == table else own.relation)
    return statement("evaluate.pair_among", cells=cells)


def _score(db: Database, variable: Variable, skipped: dict[str, Sql]) -> Row | None:
    values = {column: variable.kernel_operand(variable.as_compared(name(column))) for column in ("truth", "imputed")}
    usable = {c: sql("{x} IS NOT NULL" if variable.textual else "isfinite({x})", x=x) for c, x in values.items()}
    both = "(truly_skipped OR NOT ({lacks}) AND {truth}) AND (skipped OR mended AND {imputed})"
    known = sql(both, lacks=variable.is_missing(variable.as_compared(name("truth"))), **usable)
    cells = db.arrow("evaluate.two_way_table", variable=variable.name, known=known, **values, **skipped)
    if not len(cells):
        return None
    truth, imputed, counts = (column.to_numpy() for column in cells.columns)
    answered = np.array([cells[side].is_valid().to_numpy() for side in ("truth", "imputed")])
    categories, found_at = np.unique(np.stack([truth, imputed])[answered], return_inverse=True)
    # Being skipped is one more category, but has no size and no rank.
    places = np.full(answered.shape, len(categories))
    places[answered] = found_at
    measures = agreement.categorical(places[0], places[1], counts)
    pairs = answered.all(axis=0)
    if pairs.any() and not variable.qualitative:
        measures |= agreement.quantitative(truth[pairs], imputed[pairs], counts[pairs])
    elif pairs.any() and (rank := _ranks(variable, categories.tolist())) is not None:
        ranks = rank[places[:, pairs]]
        measures["weighted_kappa"] = agreement.weighted_kappa(ranks[0], ranks[1], counts[pairs])
    return {"variable": variable.name, "n": int(counts.sum())} | {
        key: agreement.finite(measures.get(key)) for key in _MEASURES
    }


def _ranks(variable: Variable, categories: list[float | str]) -> np.ndarray | None:
    """Each category's place in the order of the codes. Text without codes has none, unless two categories are all."""
    if variable.codes is None:
        return np.arange(len(categories)) if len(categories) <= 2 else None
    codes = list(dict.fromkeys([*variable.codes, *categories]))
    order = codes if variable.textual else sorted(codes)
    return np.array([order.index(category) for category in categories])
