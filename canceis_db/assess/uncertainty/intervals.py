"""From the runs with half of the donors to each figure's error and interval: see intervals.sql."""

from statistics import NormalDist

import pyarrow as pa

from canceis_db.assess.replay.chain import Recorded, from_first_draw
from canceis_db.assess.uncertainty.halves import Halves, Run
from canceis_db.assess.uncertainty.totals import Totals
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.engine.database import Row
from canceis_db.engine.errors import counted
from canceis_db.engine.sql import Sql, name, sql

_FEWEST_SOUND = 10


def make_intervals(
    dictionary: Dictionary,
    steps: list[Recorded],
    totals: list[Totals],
    halves: Halves,
    runs: list[Run],
    level: float,
    about: Row,
) -> None:
    """Make `_intervals`. `about` says whether the areas are `independent` and `sampled`, and gives the `replicates`."""
    db = dictionary.db
    facts = [_facts(dictionary, steps, own, halves) for own in totals]
    if not runs:
        db.run("intervals.nothing_drawn", reasons=[own["reason"] for own in facts])
        return
    about = about | {"runs": len(runs)}
    db.run("intervals.standing", by_unit=halves.standing(), taken=_taken(about))
    with (
        db.lent("_runs", pa.concat_tables(run.totals for run in runs)),
        db.lent("_lost", pa.concat_tables(run.lost for run in runs)),
        db.lent("_variables", pa.Table.from_pylist(facts)),
    ):
        db.run("intervals.errors", **about)
        db.run("intervals.domains", **about)
        db.run("intervals.intervals", **about, taken=_taken(about), z=NormalDist().inv_cdf((1 + level) / 2))


def _taken(about: Row) -> Sql:
    return sql("area IN (SELECT area FROM _sampled)" if about["sampled"] else "true")


def _facts(dictionary: Dictionary, steps: list[Recorded], totals: Totals, halves: Halves) -> Row:
    variable, reason = totals.variable, ""
    if not any(step.can_change(variable) for step in steps) and not variable.description.applies_if:
        query = "SELECT count(*) FROM {table} AS t WHERE NOT ({valid})"
        valid = variable.is_valid(name("t", variable.name))
        if blanks := dictionary.db.value(sql(query, table=variable.table.relation, valid=valid)):
            reason = f"it is blank in {counted(blanks, 'row')}, and no step imputes it"
    return {
        "variable": totals.number,
        "is_count": variable.qualitative,
        "is_whole": variable.qualitative and not totals.weight,
        "not_negative": variable.qualitative or variable.limits[0] >= 0,
        "moves": totals.moves(from_first_draw(steps)),
        "rows_vary": any(variable.table.name in step.tables for step in steps),
        "few_sound": halves.sound(dictionary.table(variable.table.name)) < _FEWEST_SOUND,
        "reason": reason,
    }
