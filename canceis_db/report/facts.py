"""What the report shows, read from the audit. Every list has a cap, so the report does not grow with the census."""

import json
from dataclasses import dataclass

from canceis_db.assess.checksum import adds_up
from canceis_db.dictionary.dictionary import Dictionary, split_name
from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import sql
from canceis_db.report.distributions import FEWEST_RECORDS, Distribution, distribution, label_of
from canceis_db.report.quality import count_quality
from canceis_db.report.trials import read_trials
from canceis_db.store.shapes import check_shapes
from canceis_db.store.skips import stored_skips
from canceis_db.store.steps import Donors, methods

# A donor that serves more recipients than this is overused.
MANY_USES = 10
_MOST_RULES, _MOST_GROUPS, _MOST_REASONS, _MOST_FIGURES, _MOST_AREAS = 25, 10, 5, 60, 20
_UNEXPLAINED = "none was stored, so run canceis_uncertainty again"


@dataclass(frozen=True)
class Facts:
    database: str
    tables: list[Row]
    # Each with lists of its own under the keys of `parts` in read_facts.
    steps: list[Row]
    unresolved: list[Row]
    short_groups: list[Row]
    distributions: list[Distribution]
    # Each variable's total, with its rows by area under `shown`.
    quality: list[Row]
    uncertainty: list[Row]
    trials: list[list[Row]]
    evaluations: list[Row]

    def of_steps(self, part: str) -> list[Row]:
        return [row for step in self.steps for row in step[part]]


def read_facts(dictionary: Dictionary, by: list[str] | None, weight: str | None) -> Facts:
    db = dictionary.db
    check_shapes(dictionary)
    steps = db.rows(sql("FROM audit.steps ORDER BY sequence"))
    if not steps:
        raise CanceisError("no step has run in this database, so there is nothing to report. Run a script first.")
    parts = {
        "failures": db.rows("report.failures", most=_MOST_RULES),
        "reasons": db.rows("report.reasons"),
        "corrections": db.rows("report.corrections"),
        "outliers": db.rows("report.outliers", fewest=FEWEST_RECORDS, most=_MOST_RULES),
        "suspects": db.rows("report.suspects"),
        "rates": db.rows("report.rates", not_imputing=[name for name, own in methods().items() if not own.imputes]),
        "groups": db.rows("report.groups", fewest=FEWEST_RECORDS, most=_MOST_GROUPS),
        "reuse": db.rows("report.reuse", many=MANY_USES),
        "distances": db.rows("report.distances"),
        "levels": db.rows("report.levels"),
        "balance": db.rows("report.balance", fewest=FEWEST_RECORDS, most=_MOST_RULES),
        "warnings": db.rows(sql("FROM audit.warnings ORDER BY message")),
    }
    variables = [dictionary.audited(row) for row in parts["rates"]]
    for row, variable in zip(parts["rates"], variables, strict=True):
        row["label"] = variable.label
    for row in parts["balance"]:
        row["label"] = row["value"] and _labelled(dictionary, [row["variable"]], row["value"])
    for step in steps:
        step |= {part: [row for row in rows if row["step"] == step["step"]] for part, rows in parts.items()}
        # A later release may have run a method that this one lacks.
        given, own = json.loads(step["parameters"]), methods().get(step["method"])
        step |= {"title": own.title if own else step["method"], "counted": not (own and own.table)}
        keys = (given.get("must_match") or []) + ((own and own.grouped_by(given)) or [])
        step["grouped_by"] = list(dict.fromkeys(keys))
        for row in step["groups"]:
            row["label"] = _labelled(dictionary, step["grouped_by"], row["imputation_group"])
    by_donors = {kind.name.lower(): [name for name, own in methods().items() if own.donors is kind] for kind in Donors}
    questions = db.rows(
        "report.uncertainty", most=_MOST_FIGURES, fewest=FEWEST_RECORDS, reasons=_MOST_REASONS, unexplained=_UNEXPLAINED
    )
    skips = stored_skips(dictionary)
    return Facts(
        database=db.catalog(),
        tables=[_table(db, table) for table in dictionary.tables.values()],
        steps=steps,
        unresolved=db.rows("report.unresolved", most=_MOST_REASONS),
        short_groups=db.rows("report.short_groups", **by_donors),
        distributions=[
            found for variable in dict.fromkeys(variables) if (found := distribution(db, variable, skips.get(variable)))
        ],
        quality=_quality(dictionary, by, weight),
        trials=read_trials(db),
        uncertainty=[_label_figures(dictionary, steps, question) for question in questions],
        evaluations=db.rows(sql("FROM audit.evaluations ORDER BY table_name, variable, label")),
    )


def _table(db: Database, table: Table) -> Row:
    rows = db.value(sql("SELECT count(*) FROM {table}", table=table.relation))
    return {"name": table.name, "rows": rows, "accounted": adds_up(db, table)}


def _quality(dictionary: Dictionary, by: list[str] | None, weight: str | None) -> list[Row]:
    counted = list(count_quality(dictionary, by, weight).items())
    totals: list[Row] = []
    for row in dictionary.db.rows("quality.shown", fewest=FEWEST_RECORDS, most=_MOST_AREAS):
        variable, layout = counted[row["number"]]
        if row["area"] is None:
            totals.append(row | {"label": variable.label, "shown": []})
        else:
            label = _labelled(dictionary, [column.label for column in layout.by], row["area"])
            totals[-1]["shown"].append(row | {"label": label})
    return totals


def _label_figures(dictionary: Dictionary, steps: list[Row], question: Row) -> Row:
    given = next(json.loads(step["parameters"]) for step in steps if step["step"] == question["name"])
    by = given["by"] or []
    for figure in question["listed"] or []:
        figure["domain"] = _labelled(dictionary, by, figure["domain"]) if by else "all"
        value = figure["value"]
        figure["value"] = "total" if value is None else _labelled(dictionary, [question["variable"]], value)
    used = {split_name(text)[1].casefold() for text in (question["variable"], *by)}
    later = dictionary.db.rows("report.stale", name=question["name"])
    outdated = [row["step"] for row in later if used & set(map(str.casefold, row["variables"]))]
    return question | {
        "by": by,
        "outdated_by": outdated,
        "level": given.get("level", 0.95),
        "weight": given.get("sampling_weight"),
    }


def _labelled(dictionary: Dictionary, names: list[str], key: str | None) -> str:
    """A group or a domain, from the audit's text for its values of these variables."""
    texts = json.loads(key) if key and len(names) > 1 else [None if key == "NULL" else key]
    labels = []
    for name, text in zip(names, texts, strict=False):
        try:
            variable = dictionary.variable(name)
            labels.append("not known" if text is None else label_of(variable, variable.value(text)))
        except CanceisError:  # a table loaded since has made the name ambiguous
            labels.append(text or "not known")
    return ", ".join(labels)
