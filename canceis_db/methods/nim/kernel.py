"""Hands one batch of donors and recipients to the NIM kernel, as a UDF of the step's SQL."""

import numpy as np
import pyarrow as pa

from canceis_db.methods.nim.guide.provisional import provisional_values
from canceis_db.methods.nim.plan import Plan
from canceis_db.records.actions import DONATED_ACTION
from canceis_db.records.encoding import Encoding, integers
from canceis_db.records.kernels import record_kernel
from canceis_db.spec.distances import distance_table
from canceis_db.sql import statement
from canceis_db.store.steps import Step
from canceis_udfs import nim
from canceis_udfs.distance import QUALITATIVE, QUANTITATIVE, TABLE, Metric


class NimKernel:
    def __init__(self, step: Step, plan: Plan) -> None:
        self._db, self._plan = step.db, plan
        self.encoding = Encoding(step.db, plan.scope)
        self._provisional = provisional_values(step, self.encoding, plan.guide, plan.options.seed)
        self._metric = self._read_metric()

    def _read_metric(self) -> Metric:
        plan, columns = self._plan, self._plan.scope.variables
        kinds, domains, tables = [], [], []
        for variable in columns:
            domain, table = np.zeros(0), np.zeros(0)
            if variable in plan.weights and variable.description.distance is not None:
                values, distances = distance_table(self._db, variable)
                numbers = self.encoding.numbers(values)
                # A text that no record of this step has gets no number, and is left out.
                order = np.argsort(numbers)[: np.count_nonzero(~np.isnan(numbers))]
                domain, table = numbers[order], distances[np.ix_(order, order)].ravel()
            kinds.append(TABLE if len(domain) else QUANTITATIVE if variable in plan.scales else QUALITATIVE)
            domains.append(domain)
            tables.append(table)
        return Metric(
            np.array(kinds),
            np.array([plan.weights.get(variable, 0) for variable in columns], float),
            np.array([plan.scales.get(variable, 1) for variable in columns], float),
            np.array([variable.description.power for variable in columns], float),
            np.cumsum([0, *map(len, domains)]),
            np.concatenate(domains),
            np.cumsum([0, *map(len, tables)]),
            np.concatenate(tables),
        )

    def run(self, level: int, matching: int, batch: int, low: int, high: int) -> None:
        """Add to `_actions` what the donors in the seats from `low` up to `high` offer to the batch's recipients."""
        db, options, scope = self._db, self._plan.options, self._plan.scope
        donors = high - low
        waiting = db.arrow("nim/batch_recipients", batch=batch, low=low)
        first, count = integers(waiting["first"]), integers(waiting["count"])
        seed = np.array(waiting["seed"].to_numpy(), np.uint64)
        records, ids = self.encoding.fetch(statement("nim/batch", batch=batch, low=low, high=high), donors)
        imputable = np.array([variable in scope.checked for variable in scope.variables])
        settings = nim.Settings(
            min(options.donors, donors),
            float(options.alpha),
            float(options.gamma),
            float(options.t),
            float(options.guide_weight),
            options.detail,
            matching,
            imputable,
        )
        tables = {size: self.encoding.rules.for_size(int(size)) for size in np.unique(records.size[donors:])}

        def work(slots: np.ndarray) -> pa.Array:
            own = slots - donors
            size = records.size[slots[0]]
            guide = self._provisional.of(ids[slots], records.unit_columns + size * records.member_columns)
            recipients = nim.Recipients(slots, first[own], count[own], seed[own], guide)
            results = nim.impute(tables[size], self._metric, records, settings, recipients)
            return _as_arrow(results, ids)

        with record_kernel(db, records, work, f"{DONATED_ACTION}[]") as udf:
            db.run("nim/actions", kernel=udf, level=level, batch=batch, donors=donors)


def _as_arrow(results: nim.Results, ids: np.ndarray) -> pa.Array:
    """A list of actions for each recipient, with records named by id."""
    actions = results.action_start[-1]
    change_start = results.change_start[: actions + 1]
    cells = change_start[-1]
    changes = pa.StructArray.from_arrays(
        [
            results.column[:cells],
            results.position[:cells],
            ids[results.source[:cells]],
            results.source_position[:cells],
        ],
        ["variable", "position", "donor", "donor_position"],
    )
    donor = results.donor[:actions]
    facts = ("d_fa", "d_fp", "d_fpa", "probability", "chosen", "soft", "cut_short")
    columns = {fact: getattr(results, fact)[:actions] for fact in facts}
    return Encoding.actions(
        results.action_start, change_start, changes, donor=pa.array(ids[donor], mask=donor < 0), **columns
    )
