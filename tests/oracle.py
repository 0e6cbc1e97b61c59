"""Random edits and households, and the NIM by exhaustive search. It shares no code with the product."""

import operator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations

from helpers import load

# Member variables: two quantities and two coded. The unit has one of each.
MEMBER = {"age": range(8), "pay": [0, 0.5, 1.25, 3], "role": [1, 2, 3], "hue": ["red", "green", "blue"]}
UNIT = {"rooms": range(1, 5), "kind": ["own", "let"]}
SCALES = {"age": 5, "pay": 2, "rooms": 3}
POWERS = {"age": 2, "pay": 1.5, "rooms": 1}
SIGNS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, "<>": operator.ne, ">": operator.gt, ">=": operator.ge}

# A household is {(position, variable): value}; position 0 holds the unit's own cells.


def size_of(household):
    return max(household)[0]


@dataclass
class Proposition:
    text: str
    variables: set
    positions: set
    # From (cell, all members' values of a variable, position, size); a blank cell raises Unknown.
    holds: object


class Unknown(Exception):
    pass


def random_proposition(rng):
    a, b = rng.sample(["1", "2", "p1", "p1", "p2", "p3"], 2)
    sign = rng.choice(list(SIGNS))
    test, k, role, hue = SIGNS[sign], rng.randrange(7), rng.choice(MEMBER["role"]), rng.choice(MEMBER["hue"])
    options = [
        (f"age({a}) {sign} {k}", "age", [a], lambda c, m, p, n: test(c(a, "age"), k)),
        (f"role({a}) = {role}", "role", [a], lambda c, m, p, n: c(a, "role") == role),
        (f"role({a}) {sign} 2", "role", [a], lambda c, m, p, n: test(c(a, "role"), 2)),
        (f"hue <> {hue.upper()}", "hue", ["p1"], lambda c, m, p, n: c("p1", "hue") != hue),
        (f"hue({a}) = Class(cold)", "hue", [a], lambda c, m, p, n: c(a, "hue") != "red"),
        (f"age({a}) NOT IN (1, {k}, 6)", "age", [a], lambda c, m, p, n: c(a, "age") not in (1, k, 6)),
        (f"pay({a}) BETWEEN 0.5 AND 1.25", "pay", [a], lambda c, m, p, n: 0.5 <= c(a, "pay") <= 1.25),
        (f"age({a}) - pay({b}) {sign} 2", "age pay", [a, b], lambda c, m, p, n: test(c(a, "age") - c(b, "pay"), 2)),
        (f"2 * age({a}) {sign} age({b}) + 3", "age", [a, b], lambda c, m, p, n: test(2 * c(a, "age"), c(b, "age") + 3)),
        (f"sum(age) {sign} {2 * k}", "age", [], lambda c, m, p, n: test(sum(m("age")), 2 * k)),
        (
            f"sum(pay) - 2 * pay({a}) {sign} 0.5",
            "pay",
            [a],
            lambda c, m, p, n: test(sum(m("pay")) - 2 * c(a, "pay"), 0.5),
        ),
        (f"count(role = {role}) {sign} 1", "role", [], lambda c, m, p, n: test(m("role").count(role), 1)),
        (
            f"count(age < 2 OR age > 4 AND NOT age = 6) {sign} 1",
            "age",
            [],
            lambda c, m, p, n: test(sum(x < 2 or x in (5, 7) for x in m("age")), 1),
        ),
        (f"count(*) {sign} rooms", "rooms", [], lambda c, m, p, n: test(n, c(0, "rooms"))),
        ("kind = own", "kind", [], lambda c, m, p, n: c(0, "kind") == "own"),
        (f"rooms + age({a}) {sign} {k}", "rooms age", [a], lambda c, m, p, n: test(c(0, "rooms") + c(a, "age"), k)),
        ("hue(p1) = hue(p2)", "hue", ["p1", "p2"], lambda c, m, p, n: c("p1", "hue") == c("p2", "hue")),
        ("p1 < p2", "", ["p1", "p2"], lambda c, m, p, n: p("p1") < p("p2")),
        (f"p1 {sign} 2", "", ["p1"], lambda c, m, p, n: test(p("p1"), 2)),
    ]
    text, variables, positions, holds = rng.choice(options)
    return Proposition(text, set(variables.split()), set(positions), holds)


def random_rule(rng):
    return [(random_proposition(rng), rng.random() < 0.7) for _ in range(rng.choice([2, 2, 3, 3, 4]))]


def dlt_text(rules):
    lines = []
    for column, rule in enumerate(rules):
        for proposition, mark in rule:
            marks = ["TF"[not mark] if column == other else "" for other in range(len(rules))]
            lines.append(" | ".join([proposition.text, *marks]))
    return "\n".join(lines)


@cache
def choices(named, size):
    """Each way to give p1, p2 ... a member, with the member that every named position then means."""
    varying = sorted(name for name in named if name.startswith("p"))
    if any(int(name) > size for name in named if name not in varying):
        return []
    fixed = {str(at): at for at in range(size + 1)} | {0: 0}
    ways = permutations(range(1, size + 1), len(varying))
    return [(choice, fixed | dict(zip(varying, choice, strict=True))) for choice in ways]


def cases(rules, household):
    """Each rule's number with each choice of p1, p2 ... for which the household fails it."""
    size = size_of(household)

    def cell(name, variable):
        if (found := household[position[name], variable]) is None:
            raise Unknown
        return found

    def members(variable):
        return [cell(str(at), variable) for at in range(1, size + 1)]

    for number, rule in enumerate(rules):
        for choice, position in choices(frozenset().union(*[part.positions for part, _ in rule]), size):
            try:
                for proposition, mark in rule:
                    if proposition.holds(cell, members, position.get, size) != mark:
                        break
                else:
                    yield number, choice
            except Unknown:
                continue


def all_cases(rules, household):
    return set(cases(rules, household))


def passes(rules, household):
    return next(cases(rules, household), None) is None


def random_household(rng, size, blanks=0.0):
    cells = [(0, v, values) for v, values in UNIT.items()]
    cells += [(position, v, values) for position in range(1, size + 1) for v, values in MEMBER.items()]
    return {(position, v): None if rng.random() < blanks else rng.choice(values) for position, v, values in cells}


def load_households(con, households):
    units = [(id, *(h[0, v] for v in UNIT)) for id, h in households.items()]
    members = [
        (id, 10 * p, *(h[p, v] for v in MEMBER)) for id, h in households.items() for p in range(1, size_of(h) + 1)
    ]
    load(con, "units", "id INT, rooms INT, kind VARCHAR", units)
    load(con, "members", "id INT, line INT, age UTINYINT, pay DOUBLE, role INT, hue VARCHAR", members, member="line")
    for variable in SCALES:
        con.execute("CALL canceis_variable(?, scale := ?, power := ?)", [variable, SCALES[variable], POWERS[variable]])
    for variable in ("role", "hue", "kind"):
        con.execute("CALL canceis_variable(?, codes := ?)", [variable, (MEMBER | UNIT)[variable]])
    con.execute("CALL canceis_class('hue', 'cold', ['green', 'blue'])")


def distance(variable, a, b):
    if a is None or b is None:
        return 1
    if variable not in SCALES:
        return int(a != b)
    return 1 - (1 - min(1, abs(a - b) / SCALES[variable])) ** POWERS[variable]


def d_fp(recipient, donor, weights):
    return sum(weights.get(v, 0) * distance(v, own, donor[p, v]) for (p, v), own in recipient.items())


def pairings(recipient, donor):
    """The donor under each way to line its members up with the recipient's."""
    for order in permutations(range(1, size_of(donor) + 1), size_of(recipient)):
        yield {(p, v): donor[(0, *order)[p], v] for p, v in recipient}


def actions(recipient, donor, rules, impute, weights, alpha):
    """A donor's feasible and essentially new actions, as (changes, D_fa, D_ap, D_fpa), by trying all subsets."""
    missing = [cell for cell, own in recipient.items() if own is None and cell[1] in impute]
    differing = [
        cell for cell, own in recipient.items() if own is not None and cell[1] in impute and own != donor[cell]
    ]
    feasible = []
    for count in range(len(differing) + 1):
        for subset in combinations(differing, count):
            if any(smaller <= set(subset) for smaller in feasible):
                continue
            changes = {cell: donor[cell] for cell in (*missing, *subset)}
            if passes(rules, recipient | changes):
                feasible.append(set(subset))
                d_fa = sum(weights[v] * distance(v, recipient[p, v], donor[p, v]) for p, v in changes)
                d_ap = d_fp(recipient, donor, weights) - d_fa
                yield changes, d_fa, d_ap, alpha * d_fa + (1 - alpha) * d_ap


def kept(found, gamma, t):
    """The near minimum change actions among (donor, changes, D_fa, D_ap, D_fpa), each with its probability last."""
    best = min(action[-1] for action in found)
    near = [action for action in found if action[-1] <= gamma * best + 1e-10]
    sizes = [1 if best < 1e-12 else (best / action[-1]) ** t for action in near]
    return [(*action, size / sum(sizes)) for action, size in zip(near, sizes, strict=True)]
