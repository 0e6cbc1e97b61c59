"""Makes a batch of donors and recipients ready for the NIM kernel."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from canceis_db.dictionary.distances import distance_table
from canceis_db.engine.sql import sql, statement
from canceis_db.methods.nim.guide.provisional import provisional_values
from canceis_db.methods.nim.plan import Plan
from canceis_db.methods.nim.skips import Presuming, Search, marked
from canceis_db.methods.nim.sums import blank_culprits
from canceis_db.models.rosters import CellValues
from canceis_db.records.accounts import Accounts
from canceis_db.records.blanking import blank_chosen
from canceis_db.records.editing import check_digits
from canceis_db.records.encoding import Decoder, Encoding, integers, seeds
from canceis_db.records.judge import Judge
from canceis_db.records.kernels import Batch
from canceis_db.store.steps import Step
from canceis_udfs.accounts.sums import NO_SUMS, Sums
from canceis_udfs.nim.batch import Recipients, Results, Settings
from canceis_udfs.nim.distance import LOG, QUALITATIVE, QUANTITATIVE, RANK, TABLE, Metric, place
from canceis_udfs.nim.impute import impute
from canceis_udfs.shared.edits import SortedDlt
from canceis_udfs.shared.records import Records

_KINDS = {"none": QUANTITATIVE, "log": LOG, "rank": RANK}
_USUAL_T = 50
# In a unit of this size the other members say more about a member than strangers do.
_OWN_DONORS_FROM = 10


class Stretch(NamedTuple):
    """Donors, and after them the recipients."""

    records: Records
    ids: np.ndarray
    recipients: pa.Table


def _blank_blamed(step: Step, encoding: Encoding, seed: int) -> None:
    from canceis_db.models.blame import learn_blame

    if blame := learn_blame(step, encoding, seed):
        blank_chosen(encoding, blame.choose)
        blame.audit()


class NimKernel:
    def __init__(self, step: Step, plan: Plan, pool: Executor) -> None:
        self._db, self._plan = step.db, plan
        self.encoding = step.once("encoding", lambda: Encoding(step.db, plan.scope))
        self._accounts = step.once("accounts", lambda: Accounts(self.encoding)) if plan.summed else None
        if self._accounts:
            check_digits(step.db, plan.scope, plan.summed)
            blank_culprits(self.encoding, self._accounts)
        if plan.given.blame:
            _blank_blamed(step, self.encoding, plan.given.seed)
        self.provisional, self._links = provisional_values(step, self.encoding, plan.guide, plan.given.seed)
        self._presumed = self.encoding.presumed()
        # Built while SQL lines the records up.
        sizes = step.db.column(sql("SELECT DISTINCT size FROM _waiting")) if plan.scope.members else [0]
        self._tables = pool.submit(lambda: {size: self.encoding.rules.for_size(size) for size in sizes})
        self._outlying = integers(step.db.arrow(sql("SELECT id FROM _outlying"))["id"])
        self._metric = step.once("metric", self._read_metric)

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
            kinds.append(TABLE if len(domain) else QUALITATIVE)
            if spacing := plan.spacings.get(variable):
                kinds[-1], domain, table = _KINDS[spacing.transform], np.array(spacing.knots), np.array(spacing.ranks)
            domains.append(domain)
            tables.append(table)
        return Metric(
            np.array(kinds),
            np.array([plan.weights.get(variable, 0) for variable in columns], float),
            np.array([plan.spacings[v].scale if v in plan.spacings else 1 for v in columns], float),
            np.array([variable.description.power for variable in columns], float),
            np.cumsum([0, *map(len, domains)]),
            np.concatenate(domains),
            np.cumsum([0, *map(len, tables)]),
            np.concatenate(tables),
            np.zeros(0),
            plan.given.partial_donors,
            np.array([columns.index(variable.target) if variable.pointer else -1 for variable in columns]),
        )

    def stretch(self, line: int, batch: int, low: int, start: int, stop: int) -> Stretch:
        """The part of `_line` from `start` up to `stop`, whose first donor has the seat `low`."""
        found = self._db.arrow("nim.batch_recipients", batch=batch, low=low, start=start, stop=stop).sort_by("slot")
        is_donor = np.ones(stop - start, bool)
        is_donor[found["slot"].to_numpy()] = False
        donors, places = len(is_donor) - len(found), np.cumsum(is_donor) - 1
        places[~is_donor] = np.arange(donors, len(places))
        rows = statement("nim.batch_records", first_row=line + start, end_row=line + stop)
        return Stretch(*self.encoding.fetch(rows, places, donors), found)

    def batch(self, stretch: Stretch, matching: int, salt: str, done: tuple[float, float]) -> Batch:
        given, scope, (records, ids, found) = self._plan.given, self._plan.scope, stretch
        donors = len(ids) - len(found)
        slots = donors + np.flatnonzero(found["own"].to_numpy())
        settings = Settings(
            min(given.donors, donors),
            float(given.alpha),
            float(given.gamma),
            float(_USUAL_T if given.t is None else given.t),
            float(given.guide_weight),
            given.detail,
            matching,
            np.array([variable in scope.checked for variable in scope.variables]),
            given.t is None,
            scope.variables.index(weight) if (weight := self._plan.sampling_weight) else -1,
            _OWN_DONORS_FROM if given.chooses_candidates else 2**31,
            self._plan.usual_weight,
            given.partial_donors or given.prorate or any(v.pointer or v.description.applies_if for v in scope.checked),
        )
        tables = self._db.control.wait(self._tables)
        sizes = np.unique(records.size[slots]).tolist()
        search = _Search(
            {size: tables[size] for size in sizes},
            {size: self._accounts.for_size(size, tables[size]) if self._accounts else NO_SUMS for size in sizes},
            self._metric,
            records,
            ids,
            settings,
            integers(found["first"]),
            integers(found["count"]),
            seeds(self._db, found["key"], salt),
            self.provisional,
            self._links,
            self.encoding.values,
            self.encoding.judge,
        )
        # The members of a unit with an outlier are not each other's donors.
        barred = np.isin(ids, self._outlying) & (records.size >= _OWN_DONORS_FROM)
        work = _among(search, records, barred)
        if emptied := marked(records, ids, slots, self._presumed):
            work = Presuming(_among(search, emptied, barred), work, records, np.isin(ids, self._presumed[0]))
        return Batch(work, slots, ids, records.size, done)


def _among(search: "_Search", records: Records, barred: np.ndarray) -> Search:
    metric = search.metric
    if metric.kind.max() >= LOG:
        place(metric := metric._replace(placed=np.empty_like(records.values)), records)
    search = replace(search, metric=metric, records=records)
    return partial(_apart, search, barred) if barred.any() else search


def _apart(search: "_Search", barred: np.ndarray, slots: np.ndarray) -> pa.Array:
    """Those that are barred take no member of their own unit as a donor."""
    apart, from_others = barred[slots], replace(search, settings=search.settings._replace(own_from=2**31))
    parts = [how(own) for how, own in [(search, slots[~apart]), (from_others, slots[apart])] if len(own)]
    return pa.concat_arrays(parts).take(np.argsort(np.argsort(apart, kind="stable")))


@dataclass(frozen=True)
class _Search:
    tables: dict[int, SortedDlt]
    sums: dict[int, Sums]
    metric: Metric
    records: Records
    ids: np.ndarray
    settings: Settings
    # By recipient, and they lie last in `records`.
    first: np.ndarray
    count: np.ndarray
    seed: np.ndarray
    provisional: CellValues
    links: CellValues
    decode: Decoder
    judge: Judge

    def __call__(self, slots: np.ndarray) -> pa.Array:
        records, size = self.records, self.records.size[slots[0]]
        cells = records.unit_columns + size * records.member_columns
        guide, links = (drawn.of(self.ids[slots], cells) for drawn in (self.provisional, self.links))
        # Only those whose results rested on a guess are searched for again. Each one's last results hold.
        unsure, last = np.arange(len(slots)), np.zeros(len(slots), np.int64)
        found: list[pa.Array] = []

        def search(dlt: SortedDlt) -> None:
            nonlocal unsure
            own = slots[unsure] - len(self.ids)
            recipients = Recipients(
                slots[unsure], self.first[own], self.count[own], self.seed[own], guide[unsure], links[unsure]
            )
            results = impute(dlt, self.sums[size], self.metric, records, self.settings, recipients)
            last[unsure] = sum(map(len, found)) + np.arange(len(unsure))
            found.append(self._as_arrow(results))
            unsure = unsure[results.guessed] if results.guessed.any() else unsure

        self.judge.settle(self.tables[size], search)
        return pa.concat_arrays(found).take(last) if found[1:] else found[0]

    def _as_arrow(self, results: Results) -> pa.Array:
        """A list of actions for each recipient, with records named by id."""
        actions, ids = results.action_start[-1], self.ids
        change_start = results.change_start[: actions + 1]
        cells = slice(change_start[-1])
        values = self.decode(results.column[cells], results.position[cells], results.value[cells])
        changes = pa.StructArray.from_arrays(
            [*values.flatten(), ids[results.source[cells]], results.source_position[cells]],
            [*values.type.names, "donor", "donor_position"],
        )
        donor = results.donor[:actions]
        facts = ("d_fa", "d_fp", "d_fpa", "excess", "probability", "chosen", "soft", "cut_short")
        columns = {fact: getattr(results, fact)[:actions] for fact in facts}
        return Encoding.actions(
            results.action_start,
            change_start,
            changes,
            results.gave_up,
            donor=pa.array(ids[donor], mask=donor < 0),
            **columns,
        )
