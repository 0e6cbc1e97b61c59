"""The sums of a NIM step that prorates."""

import numpy as np

from canceis_db.records.accounts import Accounts
from canceis_db.records.blanking import blank_chosen
from canceis_db.records.encoding import Encoding
from canceis_udfs.accounts.blanking import wrong_cells


def blank_culprits(encoding: Encoding, accounts: Accounts) -> None:
    """Where a sum's reported cells cannot all stand, the one that is most likely wrong is imputed."""
    imputable = np.array([variable in encoding.scope.checked for variable in encoding.scope.variables])

    def choose(size: int, _: np.ndarray, values: np.ndarray) -> np.ndarray:
        table = encoding.rules.for_size(size)
        sums, own = accounts.for_size(size, table), imputable[encoding.layout(size)[0]]
        return encoding.judge.settle(table, lambda dlt: wrong_cells(dlt, sums, values, own))

    blank_chosen(encoding, choose)
