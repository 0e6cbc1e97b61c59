"""Learns from the donors what synthetic donors are sampled from: a tree for each imputed variable."""

import numpy as np

from canceis_db.methods.em.households import Households
from canceis_db.methods.em.lots import Lot
from canceis_db.records.encoding import integers
from canceis_udfs import EMPTY
from canceis_udfs.em import trees
from canceis_udfs.em.draw import Sampler
from canceis_udfs.em.trees import (
    ABSENT,
    ALONG,
    AT,
    BINS,
    COUNT,
    FROM_END,
    OF_FIRST_WITH,
    POSITION,
    SIZE,
    Features,
    Trees,
)

_SAMPLE_ROWS = 60_000
_ROLE_CODES = 4

# (kind, column within its position, other column, argument, whether its values are codes)
Feature = tuple[int, int, int, float, bool]


def make_sampler(households: Households, learn: bool) -> Sampler:
    """Without `learn`, or for marginal weights, every tree is a bare root."""
    plan, columns, ids = households.plan, households.plan.scope.variables, np.zeros(0, np.int64)
    if learn:
        ids = integers(households.encoding.db.arrow("em.sample_donors", rows=_SAMPLE_ROWS).column(0))
    lot = households.lot(ids)
    donors = lot.slots(ids)
    listed = _features(households, lot, donors) if plan.given.synthetic_weights == "conditional" and len(donors) else []
    table = np.array(listed, float).reshape(-1, 5).T
    kind, column, other = table[:3].astype(np.int64)
    features = Features(kind.copy(), column.copy(), other.copy(), table[3].copy())

    def grow(index: int) -> tuple[np.ndarray, ...]:
        examples = donors if columns[index] in plan.scope.checked else donors[:0]
        return _tree(lot, features, table[4] > 0, examples, index, columns[index].qualitative)

    grown = households.encoding.db.map(grow, range(len(columns)))
    root, answered = (np.cumsum([0, *(len(tree[part]) for tree in grown)]) for part in (0, 3))
    for (nodes, *_), first, answers in zip(grown, root, answered, strict=False):
        nodes[:, 3] += first
        nodes[1:, 4] += first
        nodes[:, 5:] += answers
    nodes, low, high, answers, slots = (np.concatenate(parts) for parts in zip(*grown, strict=True))
    feature, child, parent, begin, end = (nodes[:, part].copy() for part in (0, 3, 4, 5, 6))
    running = lot.running(slots, answered)
    forest = Trees(root, feature, low, high, child, parent, begin, end, answers, running)
    return Sampler(households.domains, features, forest)


def _features(households: Households, lot: Lot, donors: np.ndarray) -> list[Feature]:
    """The values of the unit, the member, its neighbours and the first member; and the others by common codes."""
    columns, units = households.plan.scope.variables, lot.records.unit_columns
    vector = {columns.index(variable): variable.qualitative for variable in households.vector}
    members = {index - units: coded for index, coded in vector.items() if index >= units}
    listed: list[Feature] = [(AT, index, 0, 0, coded) for index, coded in vector.items() if index < units]
    listed += [(kind, 0, 0, 0, False) for kind in (POSITION, SIZE, FROM_END)]
    places = [(ALONG, 0), (ALONG, -1), (ALONG, 1), (ALONG, -2), (AT, 1)]
    listed += [(kind, column, 0, at, coded) for kind, at in places for column, coded in members.items()]
    amounts = [column for column, coded in members.items() if not coded][:2]
    for role in [column for column, coded in members.items() if coded][:4]:
        codes, counts = np.unique(lot.cells(donors, units + role)[2], return_counts=True)
        for code in codes[np.argsort(-counts, kind="stable")[:_ROLE_CODES]]:
            listed += [(COUNT, role, 0, code, False), *((OF_FIRST_WITH, role, other, code, False) for other in amounts)]
    return listed


def _tree(
    lot: Lot, features: Features, coded: np.ndarray, donors: np.ndarray, column: int, qualitative: bool
) -> tuple[np.ndarray, ...]:
    """The nodes, their lower and upper limits, and the donors' values and slots in the nodes' order."""
    records = lot.records
    record, position, answers = lot.cells(donors, column)
    nodes, rows = np.zeros((len(record) // 2 + 2, 7), np.int64), np.arange(len(record))
    if not len(record) or not len(features.kind):
        nodes[0] = -1, 0, 0, 0, -1, 0, len(record)
        return nodes[:1], np.zeros(1), np.zeros(1), answers, record
    values = np.zeros((len(features.kind), len(record)))
    trees.fill_features(records, features, record, position, values)
    # A donor may lack a variable that only the edits name, or have skipped one.
    values[~np.isfinite(values)] = ABSENT
    edges, bins = np.full((len(values), BINS + 1), np.inf), np.zeros(values.shape, np.uint8)
    edges[:, 0] = -np.inf
    for index, own in enumerate(values):
        cuts = np.unique(own)
        if len(cuts) >= BINS:
            cuts = np.unique(np.quantile(own, np.linspace(0, 1, BINS - 1), method="lower"))
        edges[index, 1 : len(cuts)], bins[index] = cuts[:-1], np.searchsorted(cuts[:-1], own)
    itself = (ALONG, column - records.unit_columns) if column >= records.unit_columns else (AT, column)
    usable = np.flatnonzero((features.kind != itself[0]) | (features.column != itself[1]) | (features.arg != 0))
    label = np.unique(answers, return_inverse=True)[1] if qualitative else (answers == EMPTY).astype(np.int64)
    amount = np.ones(len(answers))
    if not qualitative and len(given := answers[label == 0]):
        # Being skipped is a class of its own, which counts as much as the answers' spread.
        amount = np.where(label == 0, answers - given.mean(), given.std() or 1.0)
    count = trees.grow(bins, usable, coded, label, amount, rows, nodes, np.zeros((BINS + 2, label.max() + 2)))
    nodes = nodes[:count]
    return nodes, edges[nodes[:, 0], nodes[:, 1]], edges[nodes[:, 0], nodes[:, 2] + 1], answers[rows], record[rows]
