"""How large a unit the rules can be applied to."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable

from canceis_db.edits.rules import Rule

MAX_MEMBERS = 2_000
MAX_REPLICATED_RULES = 3_000_000


def largest_edited(rules: Iterable[Rule]) -> int:
    """The most members that a unit may have before it replicates the rules past the limit."""
    counts = Counter(len(rule.varying) for rule in rules)

    def replicated(size: int) -> int:
        return sum(count * math.perm(size, positions) for positions, count in counts.items())

    return bisect_right(range(2**31), MAX_REPLICATED_RULES, key=replicated) - 1


def largest_imputed(rules: Iterable[Rule]) -> int:
    return min(MAX_MEMBERS, largest_edited(rules))
