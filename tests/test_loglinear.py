"""Log-linear smoothing."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special

from canceis_db.engine.sql import source
from canceis_db.methods.loglinear.design import design
from helpers import SHARED, column, load, needs_shared, record, refused, rows, value

TWO_WAY = [(2,), (3,), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]


def load_frame(con, frame):
    con.register("frame", frame)
    con.execute(
        "CREATE OR REPLACE TABLE s AS SELECT row_number() OVER () AS id, * FROM frame;CALL canceis_load('t', 's', 'id')"
    )


def load_counts(con, names, counts):
    """From {values: records}, with None for missing."""
    load_frame(
        con, pd.DataFrame([cell for cell, n in counts.items() for _ in range(n)], columns=list(names), dtype="Int64")
    )


def smooth(con, names, arguments):
    """The cells' probabilities and standard errors, the last of `names` changing fastest."""
    con.execute(f"CALL canceis_loglinear('m', {arguments})")
    found = rows(con, "SELECT cell, probability, se FROM audit.loglinear_cells")
    found.sort(key=lambda row: [int(json.loads(row[0])[name]) for name in names])
    return np.array([row[1:] for row in found], float).T


def test_the_two_way_design_spans_the_papers_matrix_5():
    printed = np.array([
        [0, 1, 0, 0, 1, 0, 0], [-1, 1, 0, 0, 1, 0, 0], [0, 1, 0, 0, 0, 0, 0], [-1, 1, 1, 0, 0, 1, 0],
        [-1, 1, 0, 0, 0, 1, 0], [-1, 1, 1, 0, 0, 0, 0], [-1, 1, 0, 1, 0, 0, 1], [-1, 1, 0, 0, 0, 0, 1],
        [-1, 1, 0, 1, 0, 0, 0], [-2, 1, 1, 1, -1, 1, 1], [-1, 1, 0, 0, -1, 1, 1], [-2, 1, 1, 1, 0, 0, 0],
    ])  # fmt: skip
    # The paper lists i fastest, then j, k and l.
    cells = design([2, 2, 2, 2], TWO_WAY, 4)
    ours = (cells[:, :3] - cells[:, 3:]).reshape(12, -1)
    assert [np.linalg.matrix_rank(m) for m in (ours, printed, np.hstack([ours, printed]))] == [7, 7, 7]


def contrasts(terms):
    """The log-odds design for g (3 values), i (2) and j (3), written out cell by cell in a coding of its own."""

    def effects(cell):
        return [
            all(cell[place] == at for place, at in zip(term, levels, strict=True))
            for term in terms
            for levels in product(*(range(1, (3, 2, 3)[p]) for p in term))
        ]

    full = np.array([effects(cell) for cell in product(range(3), range(2), range(3))], float).reshape(3, 6, -1)
    return (full[:, :5] - full[:, 5:]).reshape(15, -1)


def to_probabilities(odds):
    return special.softmax(np.column_stack([odds.reshape(3, 5), np.zeros(3)]), axis=1).ravel()


def delta_errors(matrix, beta, covariance):
    slopes = optimize.approx_fprime(beta, lambda b: to_probabilities(matrix @ b), 1e-7)
    return np.sqrt(np.diag(slopes @ covariance @ slopes.T))


@pytest.fixture
def table(con):
    counts = np.random.default_rng(0).integers(6, 60, (3, 6))
    load_counts(con, "gij", dict(zip(product(range(3), range(2), range(3)), counts.ravel(), strict=True)))
    return counts


@pytest.mark.parametrize("fit", ["wls", "ml"])
def test_a_saturated_model_returns_the_observed_proportions(con, table, fit):
    shares = table / table.sum(axis=1, keepdims=True)
    probability, se = smooth(con, "gij", f"['i', 'j'], ['g'], model := 3, fit := '{fit}'")
    assert probability == pytest.approx(shares.ravel())
    assert se == pytest.approx(np.sqrt(shares * (1 - shares) / table.sum(axis=1, keepdims=True)).ravel())


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize(
    ("model", "terms"),
    [("2", [(1,), (2,), (0, 1), (0, 2), (1, 2)]), ("[['g', 'j'], ['i']]", [(1,), (2,), (0, 2)]), ("1", [(1,), (2,)])],
)
def test_other_fits_equal_least_squares_written_out(con, table, model, terms, own):
    matrix, odds = contrasts(terms), np.log(table[:, :5] / table[:, 5:]).ravel()
    covariance = linalg.block_diag(*(np.diag(1 / row[:5]) + 1 / row[5] for row in table))
    if own:
        covariance = covariance + 0.02 * np.outer(*[np.sin(np.arange(15))] * 2)
        con.execute("CREATE TABLE own (a INT, b INT, value DOUBLE)")
        con.executemany(
            "INSERT INTO own VALUES (?, ?, ?)",
            [(a + 1, b + 1, covariance[a, b]) for a in range(15) for b in range(a + 1)],
        )
    weights = np.linalg.inv(covariance)
    spread = np.linalg.inv(matrix.T @ weights @ matrix)
    beta = spread @ matrix.T @ weights @ odds
    probability, se = smooth(
        con, "gij", f"['i', 'j'], ['g'], model := {model}, fit := 'wls'" + ", covariance := 'own'" * own
    )
    assert probability == pytest.approx(to_probabilities(matrix @ beta))
    assert se == pytest.approx(delta_errors(matrix, beta, spread), rel=1e-4)
    wald = (odds - matrix @ beta) @ weights @ (odds - matrix @ beta)
    assert rows(con, "SELECT fit, wald, df FROM audit.loglinear_fits") == [("wls", pytest.approx(wald), 15 - len(beta))]


def test_partly_classified_records_give_the_observed_datas_likelihood_and_errors(con):
    rng = np.random.default_rng(1)
    counts = {cell: rng.integers(2, 40) for cell in product(range(3), [0, 1, None], [0, 1, 2, None])}
    load_counts(con, "gij", counts)
    matrix = contrasts([(1,), (2,), (0, 1), (0, 2), (1, 2)])

    def loss(beta):
        p = to_probabilities(matrix @ beta).reshape(3, 2, 3)
        return -sum(
            n * np.log(p[tuple(slice(None) if x is None else x for x in cell)].sum()) for cell, n in counts.items()
        )

    beta = optimize.minimize(loss, np.zeros(matrix.shape[1]), options={"gtol": 1e-7}, jac="3-point").x
    information = optimize.approx_fprime(beta, lambda b: optimize.approx_fprime(b, loss, 1e-4), 1e-4)
    probability, se = smooth(con, "gij", "['i', 'j'], ['g'], fit := 'ml', detail := true")
    assert probability == pytest.approx(to_probabilities(matrix @ beta), abs=1e-6)
    assert se == pytest.approx(delta_errors(matrix, beta, np.linalg.inv(information)), rel=5e-3)
    unit = value(con, "SELECT min(id)::TEXT FROM s WHERE g = 1 AND i = 0 AND j IS NULL")
    offered = column(con, "SELECT probability FROM audit.actions WHERE unit = ? ORDER BY changes[1].value", unit)
    assert offered == pytest.approx(probability[6:9] / probability[6:9].sum())
    assert value(con, "SELECT count(*) FROM audit.changes WHERE old_value IS NOT NULL") == 0
    assert all(column(con, "SELECT ok FROM canceis_verify()"))


def test_draws_follow_the_probabilities_and_the_seed(con):
    load_counts(con, "gy", {(0, 0): 20, (0, 1): 60, (1, 0): 45, (1, 1): 5, (0, None): 3000, (1, None): 3000})
    drawn = []
    for seed in (0, 1, 0):
        con.execute("CALL canceis_loglinear('m', ['y'], ['g'], seed := ?)", [seed])
        drawn.append(column(con, "SELECT y FROM processing.t WHERE id > 130 ORDER BY id"))
        assert np.reshape(drawn[-1], (2, -1)).mean(axis=1) == pytest.approx([0.75, 0.1], abs=0.03)
    assert drawn[0] == drawn[2] != drawn[1]


def estimator_12(counts, start):
    """The paper's equations (9) and (12), with margins of 60 in the first row and S from the shares in `start`."""
    complete = np.array([counts[cell] for cell in product(range(2), repeat=4)], float).reshape(4, 4)
    cells = design([2, 2, 2, 2], TWO_WAY, 4)
    matrix, p = (cells[:, :3] - cells[:, 3:]).reshape(12, -1), start[:4]

    def shared(a, b, d, e):
        return complete + np.outer([60, 0, 0, 0], [a + b, 1 - b + d, 1 - a + e, 2 - d - e])

    first = [p[0] / (p[0] + p[2]), p[0] / (p[0] + p[1]), p[1] / (p[1] + p[3]), p[2] / (p[2] + p[3])]
    weights = np.linalg.inv(linalg.block_diag(*(np.diag(1 / row[:3]) + 1 / row[3] for row in shared(*first))))

    def regress(shares):
        odds = np.log(shared(*shares)[:, :3] / shared(*shares)[:, 3:]).ravel()
        fitted = matrix @ np.linalg.solve(matrix.T @ weights @ matrix, matrix.T @ weights @ odds)
        return (odds - fitted) @ weights @ (odds - fitted), fitted

    best = optimize.minimize(lambda shares: regress(shares)[0], first, bounds=[(0, 1)] * 4, tol=1e-13).x
    return special.softmax(np.column_stack([regress(best)[1].reshape(4, 3), np.zeros(4)]), axis=1).ravel()


@pytest.mark.parametrize("rows_with_margins", [1, 4])
def test_gwls_lowers_the_sum_of_squares_and_says_when_its_minimum_is_not_unique(con, rows_with_margins):
    rng = np.random.default_rng(2)
    counts = {cell: rng.integers(30, 60) for cell in product(range(2), repeat=4)}
    for given in list(product(range(2), repeat=2))[:rows_with_margins]:
        counts |= {(*given, *cell): 60 for cell in [(0, None), (1, None), (None, 0), (None, 1)]}
    load_counts(con, "klij", counts)
    squares = "SELECT wald * design_effect FROM audit.loglinear_fits"
    by_em, start = smooth(con, "klij", "['i', 'j'], ['k', 'l'], fit := 'wls'"), value(con, squares)
    probability, se = smooth(con, "klij", "['i', 'j'], ['k', 'l'], partial := 'gwls'")
    assert value(con, squares) < 0.9 * start
    if rows_with_margins == 1:
        assert probability == pytest.approx(estimator_12(counts, by_em[0]), abs=1e-4)
    warned = any("not unique" in message for message in column(con, "SELECT message FROM audit.warnings"))
    assert (warned, np.isnan(se).all()) == (rows_with_margins == 4,) * 2
    # Free shares use up what the margins told of their row.
    assert warned or (se / probability > by_em[1] / by_em[0])[:4].all()


def test_intervals_cover_in_a_clustered_weighted_sample(con):
    # Many independent surveys in one step: with `survey` in every term, each has a fit of its own.
    rng, surveys, clusters, size, covered = np.random.default_rng(3), 40, 60, 20, []
    logits = np.array([[0.4, -0.3, 0], [-0.2, 0.5, 0]])
    truth = special.softmax(logits, axis=1)
    for _ in range(10):
        cluster = np.repeat(np.arange(surveys * clusters), size)
        g = rng.integers(2, size=len(cluster))
        # Half of a cluster's records share its luck, which leaves the margins as they are.
        luck = np.where(rng.random(len(g)) < 0.5, rng.random(surveys * clusters)[cluster], rng.random(len(g)))
        y = (luck[:, None] > truth.cumsum(axis=1)[g]).sum(axis=1)
        # Category 0 is sampled at half the rate.
        kept = (y > 0) | (rng.random(len(g)) < 0.5)
        load_frame(
            con,
            pd.DataFrame(
                {
                    "survey": cluster // clusters,
                    "stratum": cluster // 20,
                    "psu": cluster,
                    "g": g,
                    "y": y,
                    "w": 1 + (y == 0),
                }
            )[kept],
        )
        con.execute("CALL canceis_variable('survey', codes := range(40))")
        probability, se = smooth(
            con,
            ["survey", "g", "y"],
            "['y'], ['survey', 'g'], model := 3, weight := 'w', strata := 'stratum', cluster := 'psu'",
        )
        covered += list(np.abs(probability - np.tile(truth.ravel(), surveys)) <= 1.96 * se)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_smoothing_beats_raw_frequencies_in_sparse_areas(con):
    rng = np.random.default_rng(4)
    truth = special.softmax(rng.normal(size=(20, 1, 3)) + rng.normal(size=(1, 8, 3)), axis=2)
    counts = rng.multinomial(6, truth)
    load_counts(con, "agy", dict(zip(product(range(20), range(8), range(3)), counts.ravel(), strict=True)))
    probability, _ = smooth(con, "agy", "['y'], ['a', 'g']")
    assert value(con, "SELECT parameters ->> 'fit_used' FROM audit.steps") == "ml"
    assert np.mean((probability - truth.ravel()) ** 2) < 0.4 * np.mean((counts / 6 - truth) ** 2)


def test_forbidden_empty_and_unseen_cells(con):
    counts = {
        (0, 0, 0): 9,
        (0, 0, 1): 9,
        (0, 1, 0): 9,
        (0, 1, 1): 3,
        (1, 0, 0): 9,
        (1, 0, 2): 9,
        (1, 1, None): 40,
        (0, 0, None): 200,
        (None, 0, None): 1,
    }
    load_counts(con, "ghy", counts | {(0, 0, 2): 1})
    con.execute("CALL canceis_rule('never', 'g = 0 AND y = 2')")
    probability, _ = smooth(con, "ghy", "['y'], ['g', 'h'], model := [['g', 'y']], fit := 'wls'")
    assert (probability[2], probability[5], probability[6:9]) == (0, 0, pytest.approx(probability[9:]))
    assert value(con, "SELECT count(*) FROM processing.t WHERE g = 0 AND y = 2") == 1
    assert "took 0.5 for 1 empty cell" in value(con, "SELECT max(message) FROM audit.warnings")
    assert [reason[:22] for reason in column(con, "SELECT reason FROM diagnostics.unresolved ORDER BY reason")] == [
        "its reported values fa",
        "the given variable g i",
    ]
    probability, se = smooth(con, "ghy", "['y'], ['g', 'h'], model := 3")
    assert probability[:9] == pytest.approx([0.5, 0.5, 0, 0.75, 0.25, 0, 0.5, 0, 0.5], abs=1e-8)
    assert value(con, "SELECT count(*) FROM audit.loglinear_cells WHERE probability IS NULL") == 3
    assert np.isfinite(se[:9]).all()
    assert value(con, "SELECT count(*) FROM diagnostics.unresolved WHERE reason LIKE '%not identified%'") == 40


def test_an_edit_on_another_variable_limits_each_members_draw(families):
    families.execute("CALL canceis_rule('r', 'age = 11 AND sex = male')")
    families.execute("CALL canceis_loglinear('m', ['sex'], ['area'], detail := true)")
    assert rows(families, "SELECT unit, member, changes[1].value, probability FROM audit.actions") == [
        ("5", "3", "2", 1)
    ]


@pytest.mark.parametrize("data", [[], [(1, 1, None)], [(1, 1, 1), (2, 1, None)]])
def test_next_to_no_data_is_a_clean_finish(con, data):
    load(con, "t", "id INT, g INT, y INT", data)
    step = record(con, "CALL canceis_loglinear('m', ['y'], ['g'])")
    assert (step["imputed"], step["unresolved"]) == (len(data) == 2, len(data) == 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("['i'], ['g'], covariance := 'SELECT a, b, 1 FROM range(1, 4) x(a), range(1, 4) y(b)'", "singular"),
        ("['i'], ['g'], covariance := 'SELECT 9, 1, 1'", "from 1 to 3"),
        ("['i'], ['g', 'i']", "cannot both be imputed"),
        ("['i'], ['g'], model := [['i', 'j']]", "neither impute nor given"),
        ("['i'], ['id']", "id is continuous"),
        ("['i'], ['g'], weight := 'minus'", "a weight of 0 or more"),
        ("['i'], ['g'], sampling_weight := 'minus'", "a weight of 0 or more"),
        ("['i'], ['g'], weight := 'j', sampling_weight := 'minus'", "two names for one argument"),
        ("['i'], ['g'], fit := 'ml', partial := 'gwls'", "belong to least squares"),
        ("['i', 'j'], ['minus'], model := 3", "The limit is"),
    ],
)
def test_a_bad_call_changes_nothing(con, table, arguments, message):
    con.execute("CALL canceis_derive('d', 'minus', '-g'); CALL canceis_variable('minus', codes := range(-2, 2000))")
    with refused(con, message):
        con.execute(f"CALL canceis_loglinear('m', {arguments})")


@needs_shared
def test_the_example_keeps_each_categorys_share(con):
    con.execute("SET VARIABLE data = ?", [str(SHARED / "data")])
    shares = rows(con, source("examples/housing"))
    assert len(shares) == 14
    assert max(abs(observed - fitted) for *_, observed, fitted in shares) <= 0.5
    assert rows(con, "FROM diagnostics.unresolved") == []


def test_a_probability_that_only_partly_classified_records_bear_on_is_not_identified(con):
    load_counts(con, "gij", {(0, 0, 0): 3, (0, 0, 1): 27, (0, 0, None): 5, (0, 1, None): 30})
    probability, se = smooth(con, "gij", "['i', 'j'], ['g']")
    assert probability[:2] == pytest.approx([3.5 / 65, 31.5 / 65])
    assert np.isnan([*probability[2:], *se[2:]]).all()
    assert rows(con, "SELECT imputed, unresolved FROM audit.steps") == [(5, 30)]
    assert "not identified" in value(con, "SELECT DISTINCT reason FROM diagnostics.unresolved")


@pytest.mark.parametrize(("given", "warned"), [("g", True), ("child", False)])
def test_an_edit_that_parts_a_row_gets_a_warning_where_the_covariance_is_that_of_whole_rows(con, given, warned):
    counts = {(0, 1, 9, 0): 20, (0, 0, 40, 0): 5, (0, 0, 50, 1): 20, (0, 0, 40, None): 5}
    load_counts(con, ["g", "child", "age", "work"], counts)
    con.execute("CALL canceis_rule('r', 'age < 15 AND work = 1')")
    own = f"SELECT range, range, 0.1 FROM range(1, {2 if given == 'g' else 3})"
    con.execute("CALL canceis_loglinear('m', ['work'], [?], covariance := ?)", [given, own])
    assert value(con, "SELECT count(*) FROM audit.warnings WHERE contains(message, $$by 'age'$$)") == warned


def test_a_flat_list_is_no_model(con):
    load_counts(con, "gy", {(0, 0): 3, (0, None): 1})
    with refused(con, "model must be"):
        con.execute("CALL canceis_loglinear('m', ['y'], ['g'], model := ['y', 'g'])")


def test_the_default_fit_keeps_the_margins_where_the_model_does_not_fit(con):
    minority = np.array([[80, 6], [6, 60]])
    counts = np.stack([minority, 200 - minority], axis=-1)
    load_counts(con, "aby", dict(zip(product(range(2), repeat=3), counts.ravel(), strict=True)))
    probability, se = smooth(con, "aby", "['y'], ['a', 'b']")
    fitted = 200 * probability[::2].reshape(2, 2)
    assert [*fitted.sum(axis=0), *fitted.sum(axis=1)] == pytest.approx([86, 66, 86, 66])
    assert (se > 0).all()
    assert rows(con, "SELECT fit, converged, df, p_value < 1e-6 FROM audit.loglinear_fits") == [("ml", True, 1, True)]
    assert 200 * smooth(con, "aby", "['y'], ['a', 'b'], fit := 'wls'")[0][::2].sum() > 1.3 * minority.sum()


@pytest.mark.parametrize("fit", ["ml", "wls"])
def test_records_that_an_edit_limits_say_nothing_of_the_others_odds(con, fit):
    counts = {(0, 9, 0): 50, (0, 9, None): 50, (0, 30, 0): 20, (0, 50, 1): 60, (0, 40, None): 20}
    load_counts(con, ["g", "age", "y"], counts)
    con.execute("CALL canceis_rule('r', 'age < 15 AND y = 1')")
    probability, se = smooth(con, "gy", f"['y'], ['g'], fit := '{fit}', detail := true")
    drawn = column(con, "SELECT DISTINCT probability FROM audit.actions WHERE changes[1].value = '1'")
    assert drawn == pytest.approx([0.75])
    # Half of the records are adults.
    assert (probability[1], se[1]) == pytest.approx((0.75 / 2, np.sqrt(0.75 * 0.25 / 80) / 2))
    assert column(con, "SELECT observed FROM audit.loglinear_cells ORDER BY cell ->> 'y'") == [70, 60]
    assert rows(con, "FROM audit.warnings") == []


def test_several_edits_outside_given_leave_the_members_totals_right(con):
    rng, n = np.random.default_rng(5), 12_000
    age, line = rng.integers(0, 80, n), np.arange(n) % 3 + 1
    truth = pd.DataFrame({"wed": (age >= 15) & (line < 3) & (rng.random(n) < 0.6)})
    truth["work"] = np.where(age < 15, 0, np.where((age < 65) & (rng.random(n) < 0.5 + 0.3 * truth.wed), 1, 2))
    truth, blank = truth.astype("Int64"), rng.random((n, 2)) < np.where(age < 40, 0.5, 0.2)[:, None]
    con.register("frame", truth.mask(blank).assign(home=np.arange(n) // 3, line=line, age=age, area=np.arange(n) % 2))
    con.execute("""
        CREATE TABLE s AS FROM frame; CALL canceis_load('t', 's', 'home', 'line');
        CALL canceis_rule('young', '(age < 15 AND (wed = 1 OR work <> 0)) OR (age >= 15 AND work = 0)');
        CALL canceis_rule('old', 'age >= 65 AND work = 1'); CALL canceis_rule('third', 'wed(3) = 1');
        CALL canceis_loglinear('m', ['wed', 'work'], ['area']);
    """)
    final = con.execute("SELECT wed, work FROM processing.t ORDER BY home, line").df()
    assert (final == 1).to_numpy(int).sum(axis=0, where=blank) == pytest.approx(
        (truth == 1).to_numpy(int).sum(axis=0, where=blank), rel=0.05
    )
    assert rows(con, "FROM audit.warnings") == []
    assert all(column(con, "SELECT ok FROM canceis_verify()"))


def test_recipients_who_lack_what_an_edit_turns_on_get_a_warning(con):
    load_counts(con, ["g", "age", "y"], {(0, 9, 0): 80, (0, 30, 0): 20, (0, 50, 1): 60, (0, None, None): 90})
    con.execute("CALL canceis_rule('r', 'age < 15 AND y = 1'); CALL canceis_loglinear('m', ['y'], ['g'])")
    assert "age is missing in 90 recipients" in value(con, "SELECT message FROM audit.warnings")


@pytest.mark.parametrize("arguments", ["sampling_weight := 'w'", "weight := 'w', sampling_weight := 't.W'"])
def test_sampling_weight_is_the_weight(con, arguments):
    load_counts(con, "gyw", {(0, 0, 1): 10, (0, 1, 3): 10, (0, 1, 0): 50})
    assert smooth(con, "gy", f"['y'], ['g'], {arguments}")[0] == pytest.approx([0.25, 0.75])
