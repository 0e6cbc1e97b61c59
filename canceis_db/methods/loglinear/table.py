"""The table and its partly classified margins, counted in SQL."""

import math

import numpy as np
import pyarrow as pa
from scipy import sparse

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.errors import CanceisError, counted, listed
from canceis_db.engine.sql import Sql, alias, any_of, name, sql
from canceis_db.methods.loglinear.design import design, full_rank, parameter_count
from canceis_db.methods.loglinear.fitting import Counts
from canceis_db.methods.loglinear.parts import Parts
from canceis_db.methods.loglinear.plan import Plan
from canceis_db.methods.loglinear.variance import Sampling
from canceis_db.records.encoding import Encoding, integers
from canceis_db.records.presumption import presume_skipped
from canceis_db.store.steps import Step
from canceis_udfs import EMPTY
from canceis_udfs.loglinear import FORBIDDEN, judge
from canceis_udfs.shared.edits import SortedDlt
from canceis_udfs.shared.formulas import READ, READ_IMPUTED

MAX_CELLS = 1_000_000
MAX_DESIGN = 30_000_000
_CELLS_AT_ONCE = 10_000_000


class Table:
    """A row for each combination of the given variables and a column for each of the imputed ones, in their order.

    What is fitted has a row for each of the `parts` of those rows.
    """

    def __init__(self, step: Step, plan: Plan) -> None:
        self._step, self._plan, scope = step, plan, plan.scope
        self.encoding = Encoding(step.db, scope)
        self.rules = self.encoding.rules.for_size(0)
        self.cells = np.array([scope.variables.index(variable) for variable in plan.variables])
        self.skippable = [variable for variable in scope.skips if variable in plan.imputed]
        presume_skipped(step, scope, plan.asked.seed, self.skippable + plan.follow_ups)
        self._found = self._count()
        values = np.column_stack([self.encoding.column(self._found, v) for v in plan.variables])
        self.categories = [*map(self._categories, plan.variables, values.T)]
        self.levels = [len(own) for own in self.categories]
        self._check_size()
        grid = np.stack(np.meshgrid(*self.categories, indexing="ij"), axis=-1)
        self.grid = grid.reshape(math.prod(self.levels[: len(plan.given)]), -1, len(self.levels))
        self.combinations = self.grid[0, :, len(plan.given) :].copy()
        allowed = self._open_cells(self.grid[:, 0, : len(plan.given)], plan.given, _doubting(self.rules))
        self.parts = Parts(allowed & ~np.isnan(self.combinations).any(axis=1))
        # The edits part some row, but the fit cannot follow them.
        self.pooled = False
        part = self._part(values[:, : len(plan.given)])
        self.allowed = self.parts.allowed
        self._classify(values[:, len(plan.given) :], part)

    def _count(self) -> pa.Table:
        plan, db = self._plan, self._step.db
        weight = plan.weight.kernel_operand(name(plan.weight.qualified)) if plan.weight else sql("1e0")
        design = [name(f"g{index}") for index in range(len(plan.scope.order))]
        lacking = any_of(sql("{column} IS NULL", column=column) for column in design)
        if plan.surveyed and (bad := db.value("loglinear.bad_design", weight=weight, lacks_design=lacking)):
            named = listed(variable.label for variable in (*plan.scope.order, *filter(None, [plan.weight])))
            raise CanceisError(
                f"{counted(bad, 'record')} lack a stratum, a cluster or a weight of 0 or more and at most 1e100. "
                f"Fill or correct {named} first."
            )
        return db.arrow(
            "loglinear.count",
            weight=weight,
            design=design,
            strata=design[: plan.strata] or sql("NULL"),
            clusters=design or sql("NULL"),
            imputed=sql("FROM _imputed_before"),
            columns=self._operands(plan.variables + plan.limiting),
        )

    def is_presumed(self, variable: Variable) -> Sql:
        number = self._plan.scope.variables.index(variable)
        return sql("id IN (SELECT id FROM _presumed WHERE variable = {number})", number=number)

    def _operands(self, variables: list[Variable]) -> list[Sql]:
        skips = [
            alias(any_of([self.encoding.is_empty(v, "u"), self.is_presumed(v)]), v.asked)
            for v in variables
            if v.description.applies_if
        ]
        return [alias(v.kernel_operand(name(v.qualified)), v.qualified) for v in variables] + skips

    def _categories(self, variable: Variable, values: np.ndarray) -> np.ndarray:
        skipped = [EMPTY] * bool(variable in self.skippable or (values == EMPTY).any())
        if variable.codes:
            return np.array(skipped + [self.encoding.number(code) for code in dict.fromkeys(variable.codes)])
        found = np.append(skipped, self.encoding.in_order(np.unique(values[np.isfinite(values)]), variable))
        # A variable with no value at all keeps one place, which no record is in.
        return found if len(found) else np.array([np.nan])

    def _check_size(self) -> None:
        cells = math.prod(self.levels)
        parameters = parameter_count(self.levels, self._plan.terms) if cells <= MAX_CELLS else 0
        if cells > MAX_CELLS or cells * parameters > MAX_DESIGN:
            raise CanceisError(
                f"the table has {cells:,} cells{f' and the model {parameters:,} parameters' if parameters else ''}. "
                f"The limit is {MAX_CELLS:,} cells, and {MAX_DESIGN:,} for cells times parameters. "
                "Merge categories or simplify the model."
            )

    def judged(self, records: np.ndarray, rules: SortedDlt | None = None) -> np.ndarray:
        cells = self.cells[len(self._plan.given) :].copy()
        return self.encoding.judge.settle(
            rules or self.rules, lambda own: judge(own, records, cells, self.combinations)
        )

    def _open_cells(self, values: np.ndarray, variables: list[Variable], rules: SortedDlt | None = None) -> np.ndarray:
        """[record, column]: what the edits allow beside these variables' values."""
        scope = self._plan.scope
        records = np.full((len(values), len(scope.variables)), np.nan)
        records[:, [scope.variables.index(variable) for variable in variables]] = values
        return self.judged(records, rules) != FORBIDDEN

    def _part(self, given: np.ndarray) -> np.ndarray:
        """Part the rows, and give each counted group's part: -1 if it has none."""
        plan, known = self._plan, ~np.isnan(given).any(axis=1)
        part = np.full(len(given), -1)
        part[known] = self.row_of(given[known])
        if not plan.limiting:
            return part
        context = np.column_stack([given, *(self.encoding.column(self._found, v) for v in plan.limiting)])
        parts, finer = Parts(self.parts.allowed), part.copy()
        most = MAX_DESIGN // (len(self.combinations) * max(parameter_count(self.levels, plan.terms), 1))
        for some in self.batches(np.flatnonzero(known)):
            finer[some] = parts.place(part[some], self._open_cells(context[some], plan.given + plan.limiting))
            if len(parts.row) > most:
                break
        # The user's covariance is that of whole rows' log-odds.
        if len(parts.row) > most or plan.asked.covariance is not None:
            used = np.unique(finer[finer >= 0])
            self.pooled = len(parts.row) > most or len(np.unique(parts.row[used])) < len(used)
            return part
        parts.sizes = np.bincount(finer + 1, self._found["weight"].to_numpy(), len(parts.row) + 1)[1:]
        self.parts = parts
        return finer

    def batches(self, records: np.ndarray) -> list[np.ndarray]:
        """Each few enough to be judged at once."""
        return np.array_split(records, 1 + len(records) * len(self.combinations) // _CELLS_AT_ONCE)

    def part_of(self, records: np.ndarray) -> np.ndarray:
        """From [record, variable of the scope], for records that were counted and have every given value."""
        plan = self._plan
        part = self.row_of(records[:, self.cells[: len(plan.given)]])
        context = plan.given + plan.limiting
        columns = [plan.scope.variables.index(variable) for variable in context]
        for some in self.batches(np.arange(len(records))) if self.parts.divided else ():
            found = self.parts.place(part[some], self._open_cells(records[some][:, columns], context))
            part[some] = np.where(found < 0, part[some], found)
        return part

    def row_of(self, given: np.ndarray) -> np.ndarray:
        """From [record, given variable], with no value missing."""
        row = np.zeros(len(given), np.int64)
        for values, categories in zip(given.T, self.categories, strict=False):
            order = np.argsort(categories)
            row = row * len(categories) + order[np.searchsorted(categories[order], values)]
        return row

    def _classify(self, values: np.ndarray, part: np.ndarray) -> None:
        """Sort the counted groups into cells and margins, and keep those that tell the model something."""
        found, columns, size = self._found, self.allowed.shape[1], self.allowed.size
        weight = found["weight"].to_numpy()
        used = found["observed"].to_numpy() & (part >= 0) & (weight > 0)
        used &= ~np.isnan(values).all(axis=1) | (self._plan.asked.partial == "gwls")
        kind = first = part[used]
        for own in values[used].T:
            distinct, code = np.unique(own, return_inverse=True)
            _, first, kind = np.unique(kind * len(distinct) + code, return_index=True, return_inverse=True)
        row, kinds = part[used][first], values[used][first]
        blank = np.isnan(kinds)
        fits = ((kinds[:, None, :] == self.combinations) | blank[:, None, :]).all(axis=2) & self.allowed[row]
        complete = ~blank.any(axis=1) & fits.any(axis=1)
        seen = np.bincount(row[complete], minlength=len(self.allowed)) > 0
        matrix = design(self.levels, self._plan.terms, len(self.grid))
        matrix = matrix[self.parts.row] if self.parts.divided else matrix
        self.design, self.identified = full_rank(matrix, self.allowed, seen)
        # Least squares can share nothing out in a row that has no odds of its own, so neither fit uses those.
        partial = blank.any(axis=1) & fits.any(axis=1) & seen[row]
        place = np.where(complete, row * columns + fits.argmax(axis=1), size + np.cumsum(partial) - 1)
        self._class = np.full(len(weight), -1)
        self._class[used] = np.where(complete | partial, place, -1)[kind]
        self._classes = size + int(partial.sum())
        records, totals = self._by_class(found["records"].to_numpy()), self._by_class(weight)
        self._mean_weight = mean = totals.sum() / records.sum() if records.any() else 1.0
        self.observed = totals[:size].reshape(self.allowed.shape)
        margin, column = np.nonzero(fits[partial])
        cell = row[partial][margin] * columns + column
        margins = sparse.csr_array((np.ones(len(margin)), (margin, cell)), (partial.sum(), size))
        self.counts = Counts(self.allowed, self.observed / mean, totals[size:] / mean, margins)

    def _by_class(self, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(self._class + 1, amounts, self._classes + 1)[1:]

    def sampling(self) -> Sampling | None:
        """The Taylor-linearised covariance of the counts, for clusters drawn with replacement within strata."""
        if not self._plan.surveyed:
            return None
        found, used = self._found, self._class >= 0
        stratum, cluster = integers(found["stratum"]), integers(found["cluster"])
        clustered = len(self._plan.scope.order) > self._plan.strata
        # Without a cluster column, each record is a cluster.
        firsts = stratum[np.unique(cluster, return_index=True)[1]] if clustered else None
        drawn = np.bincount(stratum, found["records"].to_numpy()) if firsts is None else np.bincount(firsts)
        if lone := int((drawn == 1).sum()):
            self._step.warn(f"{lone:,} strata have one cluster, whose variance is overstated. Merge them with others.")
        inflation = np.sqrt(drawn / np.maximum(drawn - 1, 1))[stratum] / self._mean_weight
        totals = found["weight"].to_numpy() * inflation
        own = totals if clustered else np.sqrt(found["squares"].to_numpy()) * inflation

        def by(rows: np.ndarray, amounts: np.ndarray) -> sparse.csr_array:
            shape = rows.max(initial=0) + 1, self._classes
            return sparse.csr_array((amounts[used], (rows[used], self._class[used])), shape)

        means = totals * (drawn > 1)[stratum] / np.sqrt(drawn)[stratum]
        return Sampling(by(cluster if clustered else np.arange(len(own)), own), by(stratum, means))


def _doubting(rules: SortedDlt) -> SortedDlt:
    """For a whole row, in which a variable outside the table could be anything. A formula would take it for NULL."""
    code = rules.code.copy()
    code[code[:, 0] == READ, 0] = READ_IMPUTED
    return rules._replace(code=code)
