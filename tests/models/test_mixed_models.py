"""The mixed models against literal NumPy and lme4's results, and their Monte Carlo E-step."""

from itertools import islice
from threading import Event

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

import emtool
from emtool.catalogue.algorithms import BUILT_IN
from emtool.datasets.rows import WeightedData
from emtool.options.tables import Layers
from emtool.running.problem import resolve_problem
from tests.helpers import reference
from tests.helpers.boxes import batches_with_repeats, box, replay
from tests.helpers.reference_structured import LinearMixed, LogisticMixed, linear_maximum

LINEAR = {"model": "mixed", "target": "y", "group": "site"}
LOGIT = {"model": "mixed-logit", "target": "yes", "group": "site"}
ANGER = {"dataset": "aggression", "model": "mixed-logit", "target": "would", "group": "person"}


@pytest.fixture
def table():
    """In standard units. The groups are text and unsorted, and some have one row."""
    rng = np.random.default_rng(0)
    site = np.append(rng.integers(30, size=200), [30, 31])
    x, effects = rng.normal(size=(202, 3)), rng.normal(size=(32, 2))[site]
    line = x @ [0.5, -1, 0.3] + effects[:, 0] + effects[:, 1] * x[:, 0] / 2
    frame = pd.DataFrame(x, columns=list("abc")).assign(y=line + rng.normal(size=202))
    frame = (frame - frame.mean()) / frame.std(ddof=0)
    yes = np.where(rng.random(202) < expit(line), "Yes", "No")
    return frame.assign(site=[f"site {k}" for k in site], yes=yes)


def groups_of(table, regressors="abc", target="y"):
    """Each group's (X, y), with the intercept first."""
    groups = [group for _, group in table.groupby("site", sort=False)]
    return [(np.c_[np.ones(len(x)), x[list(regressors)]], x[target].values) for x in groups]


@pytest.mark.slow
@pytest.mark.parametrize("algo", reference.BOXES)
def test_every_algorithm_follows_its_box_on_the_linear_model(table, algo):
    start = {"coefficients": np.zeros(4), "random_covariance": np.eye(2) / 2 + 0.1, "variance": 0.7}
    model, batches = LinearMixed(groups_of(table), start), batches_with_repeats(32, 8)
    rows = replay(algo, table, start, batches, random="a", **LINEAR)
    path = list(islice(box(algo, model, batches, rows), len(rows)))
    assert_allclose(rows.neg_w, [model.neg_w(s) for s in path], rtol=1e-9)
    assert_allclose(rows.h_sq**0.5, [model.h_sq(s) ** 0.5 for s in path], rtol=1e-8)


def final(algo, **options):
    rows = emtool.run(algo, out="results", **options)
    return rows.iloc[-1], emtool.load("results").runs.parameters[0]


def test_the_linear_model_has_lme4s_optimum():
    """lmer(score ~ gcse + female + age + (gcse | school), REML = FALSE), by lme4 1.1-31."""
    options = {"target": "score", "group": "school", "random": "gcse"}
    last, theta = final("auto", dataset="exam-scores", model="mixed", passes=150, **options)
    assert last.neg_w * 2410 == pytest.approx(-70389.86172, abs=1e-4)
    assert_allclose(theta["coefficients"], [-10.671914, 2.645058, -0.747929, -0.037930], rtol=1e-4)
    expected = [[10.53966, -1.288769], [-1.288769, 0.170997]]
    assert_allclose(theta["random_covariance"], expected, rtol=1e-3)


def test_the_logistic_model_has_glmers_optimum():
    """glmer(…, nAGQ = 25), by lme4 1.1-31. The bounds are several times the Monte Carlo error."""
    last, theta = final("saem[burn_in=60]", epochs=200, **ANGER)
    assert -0.05 < last.neg_w * 316 + 4180.42937 < 1e-4
    expected = [0.205341, 0.054914, 0.308648, -1.030855, -1.995243, -1.004464]
    assert_allclose(theta["coefficients"], expected, atol=0.02)
    assert_allclose(theta["random_covariance"], 1.642943, atol=0.02)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("between", "slopes", "noise"),
    [(4, 0, 0.02), (4, 0.5, 0.1), (0, 0, 1), (1, 0, 1), (0, 0.3, 1)],
    ids=["precise", "precise slopes", "no variance", "no variance of slopes", "slopes only"],
)
def test_auto_arrives_within_its_default_budget(between, slopes, noise, seed):
    """`b` is constant within groups, where EM on the plain effects would hardly move its slope."""
    rng = np.random.default_rng(seed)
    site = np.arange(18).repeat(6)
    a = rng.normal(size=len(site))
    effects = rng.normal(size=(18, 2))[site] * [between, slopes]
    y = 3 * (site % 2) + effects[:, 0] + (0.5 + effects[:, 1]) * a + noise * rng.normal(size=108)
    table = pd.DataFrame({"site": site, "a": a, "b": site % 2, "y": y})
    last, theta = final("auto", dataset=table, random="a", seed=seed, **LINEAR)
    best, coefficients = linear_maximum(groups_of(table, "ab"), q=2)
    assert last.neg_w * 18 > best - 1e-3
    assert_allclose(theta["coefficients"], coefficients, atol=5e-3)


@pytest.mark.parametrize("algo", ["auto", "saem"])
def test_a_rare_outcome_ends_at_the_maximum(algo):
    rng = np.random.default_rng(5)
    site = np.arange(100).repeat(25)
    a = rng.normal(size=len(site))
    yes = rng.logistic(size=len(site)) < -4.5 + 0.7 * a + rng.normal(size=100)[site]
    table = pd.DataFrame({"site": site, "a": a, "yes": yes.astype(int)})
    last, theta = final(algo, dataset=table, **LOGIT)

    literal = LogisticMixed(groups_of(table, "a", "yes"), theta)
    literal.GRID = np.linspace(-7, 7, 71)

    def loss(free):
        at = {"coefficients": free[:2], "factor": free[2:, None]}
        return -sum(literal.log_likelihood(at, x, y) for x, y in literal.groups)

    assert last.neg_w * 100 == pytest.approx(-minimize(loss, [-4, 0.5, 1]).fun, abs=0.2)


def test_a_target_without_noise_is_named_as_the_cause(cli, table):
    table.assign(y=table.groupby("site").y.transform("mean")).to_csv("t.csv", index=False)
    line = "run --dataset t.csv --model mixed --target y --group site --algo auto"
    assert "the target is fitted exactly" in cli(line, status=1).err


@pytest.mark.parametrize(
    ("rare", "warning"),
    [
        (lambda t: (t.yes == "No") & (t.index % 9 == 0), "'rare' predicts the target perfectly"),
        (
            lambda t: t.a + (t.yes == "Yes") * (0.5 + t.index % 3 / 10),
            "'a' and 'rare' together predict",
        ),
        (lambda t: t.index % 9 == 0, None),
    ],
    ids=["some rows", "two columns", "none"],
)
def test_separation_is_named(table, caplog, rare, warning):
    table = table[["site", "a", "yes"]].assign(rare=rare(table) * 1.0)
    emtool.run("saem", table, epochs=2, **LOGIT)
    assert (warning in caplog.text) if warning else ("perfectly" not in caplog.text)


def test_a_target_that_never_varies_within_a_group_is_named(table, caplog):
    emtool.run("saem", table, exclude="y", epochs=2, **LOGIT)
    assert "never varies" not in caplog.text
    table["yes"] = table.groupby("site").yes.transform("first")
    emtool.run("saem", table, exclude="y", epochs=2, **LOGIT)
    assert "never varies within a group" in caplog.text


@pytest.mark.parametrize("algo", ["em", "daarem", "auto"])
def test_the_rate_is_that_of_the_whole_jacobian(table, algo):
    start = {"coefficients": np.zeros(4), "random_covariance": np.eye(2), "variance": 1.0}
    literal = LinearMixed(groups_of(table), start)
    s = literal.s_init()
    for _ in range(60):
        s = literal.s_bar_T(s)
    moves = 1e-6 * np.eye(len(s))
    changes = [literal.s_bar_T(s + move) - literal.s_bar_T(s - move) for move in moves]
    rate = np.linalg.eigvals(changes).real.max() / 2e-6
    final(algo, dataset=table, random="a", **LINEAR)
    assert emtool.load("results").runs.em_rate[0] == pytest.approx(rate, abs=0.005)


def logistic(table, variance):
    start = {"coefficients": np.array([0.2, 0.5, -0.8, 0.1]), "random_covariance": [[variance]]}
    problem = resolve_problem(Layers(LOGIT | {"dataset": table.drop(columns="y"), "init": start}))
    parts = groups_of(table.assign(y=table.yes == "Yes"))
    data = WeightedData(problem.dataset.data)
    return *problem.model.build(data, 2, Event()), LogisticMixed(parts, start)


@pytest.mark.slow
@pytest.mark.parametrize("variance", [0.05, 1, 5, 225])
def test_quadrature_is_exact_and_draws_have_no_bias(table, variance):
    model, theta, literal = logistic(table, variance)
    s = model.full_pass(theta).s_bar
    assert_allclose(s, literal.s_init(), atol=1e-6)
    after = model.full_pass(model.T(s))
    assert after.neg_w() == pytest.approx(literal.neg_w(s), rel=1e-7)
    assert_allclose(after.s_bar, literal.s_bar_T(s), atol=1e-6)
    for draws in (1, 11):
        model.seed_draws(np.random.default_rng(0), draws)
        each = np.array([model.drawn_mean(theta) for _ in range(3000)])
        assert (abs(each.mean(axis=0) - s) < 4 * each.std(axis=0) / 3000**0.5 + 1e-9).all()


def test_the_two_evaluations_of_a_difference_share_their_draws(table):
    model, theta, _ = logistic(table, 1)
    model.seed_draws(np.random.default_rng(0), 3)
    change, rows = np.zeros(len(theta.packed)), np.arange(32)
    model.core.add_s_bar_change(change, theta.packed, theta.packed, rows)
    assert abs(change).max() < 1e-14 and model.core.work_done[0] == 2 * 32 * 3


@pytest.mark.slow
@pytest.mark.parametrize("algo", BUILT_IN)
def test_monte_carlo_runs_repeat_and_climb_however_they_are_measured(table, algo):
    options = LOGIT | {"exclude": "y", "epochs": 20, "draws": 30, "step_size": 0.1}
    sparse, dense, other = (
        emtool.run(algo, table, **options, **more)
        for more in ({"jobs": 1}, {"log_every": 1}, {"seed": 1})
    )
    assert sparse.neg_w.iloc[-1] == dense.neg_w.iloc[-1] != other.neg_w.iloc[-1]
    assert sparse.neg_w.iloc[-1] > sparse.neg_w[0] and (sparse.ce_count % 30 == 0).all()


def test_saem_follows_its_recursion(table):
    start = {"coefficients": np.zeros(4), "random_covariance": np.eye(1), "variance": 0.7}
    model = LinearMixed(groups_of(table), start)
    rows = emtool.run("saem[burn_in=2,decay=0.8]", table, init=start, epochs=6, **LINEAR)
    s, expected = model.s_init(), []
    for gamma in [1, 1, 1, 2**-0.8, 3**-0.8, 4**-0.8, 0]:
        expected.append(model.neg_w(s))
        s = s + gamma * (model.s_bar_T(s) - s)
    assert_allclose(rows.neg_w, expected, rtol=1e-10)


@pytest.mark.slow
def test_compare_tunes_the_draws_only_where_there_are_any(table):
    table.to_csv("t.csv", index=False)
    problems = {"drawn": LOGIT | {"exclude": "y", "epsilon": 1e-2}, "exact": LINEAR}
    problems = {name: entry | {"dataset": "t.csv"} for name, entry in problems.items()}
    ranking = emtool.compare("saem", problems=problems, starts=2, passes=100).set_index("problem")
    assert "draws=" in ranking.settings["drawn"] and "draws" not in ranking.settings["exact"]
    assert (ranking.reached == 1).all()


@pytest.mark.slow
def test_a_dip_of_monte_carlo_noise_is_not_scored():
    options = ANGER | {"epsilon": 1e-3, "as_published": True}
    hovering = "spider-em-pl[batch_size=36,step_size=0.9,inner_steps=10,draws=3]"
    late = emtool.run(hovering, passes=600, repeats=4, **ANGER).query("ce_count > 300 * 316")
    assert 0 < (late.h_sq <= 1e-3).mean() < 0.2
    settling = "saem[draws=1,burn_in=3,decay=0.9]"
    ranking = emtool.compare([hovering, settling], starts=5, passes=300, **options)
    assert ranking.sort_values("algo").reached.tolist() == [1, 0]


def test_units_and_an_intercept_alone(table):
    moved = table.assign(y=1e3 * table.y + 1e8, a=table.a / 1e4 + 7)
    plain, scaled = (emtool.run("em", x, random="a", **LINEAR).neg_w for x in (table, moved))
    assert_allclose(scaled, plain - 202 / 32 * np.log(1e3), rtol=1e-9)
    for options, target in ((LINEAR, "y"), (LOGIT, "yes")):
        assert np.isfinite(emtool.run("em", table[["site", target]], **options).neg_w).all()


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"site": "one"}, "", "1 group of"),
        ({"site": lambda t: [f"s{k}" for k in t.index]}, "", "202 groups of 202 rows"),
        ({"site": lambda t: t.site.where(t.index != 4)}, "", "row 5 below any header"),
        ({"c": lambda t: t.a - 2 * t.b}, "", "'c' is constant, or collinear"),
        ({"b": 0.1}, "", "--exclude b"),
        ({}, "--random y", "no regressor"),
        ({}, "--components 2", "not for --model mixed"),
        ({}, "--group y", "the same column"),
        ({}, "--model mixed-logit", "both 0 and 1"),
        ({"yes": "No"}, "--model mixed-logit --target yes", "both 0 and 1"),
        ({}, "--model mixed-logit --target yes --random a", "random intercept only"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_tables_get_one_line(refused, table, change, options, words):
    table.assign(**change).to_csv("t.csv", index=False)
    assert words in refused(f"run --dataset t.csv --model mixed --target y --group site {options}")


def test_a_group_is_one_however_its_name_was_saved(table, caplog):
    table["site"] = "Évry " + table.site.astype(str)
    expected = emtool.run("em", table, epochs=2, **LINEAR).neg_w
    table.loc[::2, "site"] = table.site[::2].str.normalize("NFD").str.replace(" ", "\xa0")
    assert emtool.run("em", table, epochs=2, **LINEAR).neg_w.equals(expected)
    assert "as two groups" not in caplog.text
    table.loc[1, "site"] = table.site[1].upper()
    emtool.run("em", table, epochs=2, **LINEAR)
    assert "as two groups" in caplog.text
