"""Categorical, Poisson and plugged-in terms against literal NumPy, and against StepMix."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stepmix import StepMix

import emtool
from emtool.catalogue.algorithms import BUILT_IN
from tests.helpers import reference
from tests.helpers.boxes import assert_follows, batches_with_repeats, box, replay
from tests.helpers.reference_families import Mixed, StudentT
from tests.helpers.samples import ROOT, blobs, mixed_table

STUDENT_T = ROOT / "examples" / "student_t.py"
KINDS = {"levels": (0, 3, 0), "counts": (0, 0, 3), "all three": (2, 9, 2)}


def problem(kind, gaps, n=300, g=3):
    """The matrix, the options that say what its columns are, and the literal model."""
    (p, m, c), rng = KINDS[kind], np.random.default_rng(0)
    y = mixed_table(n, p, m, c, gaps=0.15 * gaps)[0]
    y = y[~np.isnan(y).all(axis=1)]
    options = {"keep_missing": gaps, "model": "diag"}
    options |= {"categorical": f"{p}-{p + m - 1}"} if m else {}
    options |= {"counts": f"{p + m}-{p + m + c - 1}"} if c else {}
    model = Mixed(*np.hsplit(y, [p, p + m]), {"weights": np.full(g, 1 / g)})
    each = rng.uniform(1, 2, (g, len(model.levels)))
    start = model.start | {
        "means": rng.normal(size=(g, p)),
        "covariances": np.full((g, p), 3.0),
        "probabilities": each / (each @ (model.columns[:, None] == model.columns)),
        "rates": rng.uniform(2, 6, (g, c)),
    }
    model.start = {key: values for key, values in start.items() if values.size}
    return y, options, model


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    ("algo", "kind"),
    [(algo, "all three") for algo in reference.BOXES] + [("em", "levels"), ("em", "counts")],
)
def test_every_algorithm_follows_its_box(algo, kind, gaps):
    y, options, model = problem(kind, gaps)
    batches = batches_with_repeats(len(y), 70)
    rows = replay(algo, y, model.start, batches, **options)
    assert_follows(rows, model, box(algo, model, batches, rows))


@pytest.mark.slow
def test_more_components_than_a_vector_holds():
    y, options, model = problem("all three", False, n=900, g=11)
    batches = batches_with_repeats(len(y), 250)
    rows = replay("spider-em", y, model.start, batches, **options)
    assert_follows(rows, model, box("spider-em", model, batches, rows))


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_latent_classes_have_stepmixs_likelihood(gaps):
    y = mixed_table(500, 0, 6, 0, gaps=gaps, levels=4)[0]

    def theirs(iterations):
        quiet = {"verbose": 0, "progress_bar": 0, "random_state": 0, "abs_tol": 0}
        return StepMix(3, measurement="categorical_nan", max_iter=iterations, **quiet).fit(y)

    with pytest.warns(UserWarning):  # that it has not converged
        first, last = theirs(1).get_parameters(), theirs(12)
    start = {"weights": first["weights"], "probabilities": first["measurement"]["pis"]}
    rows = emtool.run("em", y, init=start, categorical="0-5", keep_missing=True, max_iterations=9)
    assert rows.neg_w.iloc[-1] == pytest.approx(last.score(y), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("algo", BUILT_IN)
def test_a_weighted_fit_with_gaps_is_a_fixed_point_of_literal_em(algo):
    y, options, model = problem("all three", True, n=6000)
    weights = np.random.default_rng(1).uniform(0.5, 3, len(y))
    fit = emtool.fit(np.c_[y, weights], 3, weights=y.shape[1], algo=algo, tol=1e-9, **options)
    theta = {name: getattr(fit, name) for name in model.start}
    logs = model.log_densities(theta)
    assert fit.converged and fit.log_likelihood == pytest.approx(np.average(logs, weights=weights))
    assert_allclose(fit.score_samples(y, keep_missing=True), logs, rtol=1e-10)
    for name, values in model.T(np.average(model.s_i(theta), 0, weights)).items():
        assert_allclose(theta[name], values, atol=2e-4, err_msg=name)
    count = 2 + 3 * (2 * 2 + len(model.levels) - 9 + 2)
    total = weights.sum() ** 2 / (weights @ weights)
    assert fit.bic == pytest.approx(count * np.log(total) - 2 * total * fit.log_likelihood)


@pytest.mark.slow
def test_noise_on_a_count_of_zero_does_not_end_a_run():
    y, classes = mixed_table(3000, 0, 5, 1)
    y[:, 0], y[:, -1] = classes, y[:, -1] * (classes > 0)
    options = {"components": 3, "categorical": "0-4", "counts": "5", "epochs": 40}
    rows = emtool.run("em,spider-em,sem-vr,fiem", y, step_size=0.1, **options)
    assert_allclose(rows.groupby("algo").neg_w.last(), rows[rows.algo == "em"].neg_w.max(), 1e-4)


@pytest.mark.slow
def test_compare_ranks_on_mixed_columns():
    y, options, _ = problem("all three", True)
    ranking = emtool.compare("em,spider-em", y, components=3, starts=2, passes=60, **options)
    assert set(ranking.algo) == {"em", "spider-em"} and (ranking.reached > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("algo", reference.BOXES)
def test_student_t_follows_its_box(algo):
    y = blobs(n=400) + np.random.default_rng(0).standard_t(3, (400, 3))
    start = {"weights": np.full(3, 1 / 3), "means": y[:3], "scales": np.array([np.cov(y.T)] * 3)}
    batches, model = batches_with_repeats(400, 131), StudentT(y, start)
    rows = replay(algo, y, start, batches, model=f"{STUDENT_T}:StudentT[nu=3]")
    assert_follows(rows, model, box(algo, model, batches, rows))


@pytest.mark.slow
def test_student_t_is_compared_and_mixes_with_levels():
    y = mixed_table(400, 2, 3, 0)[0]
    options = {"model": f"{STUDENT_T}:StudentT", "components": 3, "categorical": "2-4"}
    ranking = emtool.compare("em,auto", y, starts=2, passes=100, **options)
    assert (ranking.reached > 0).all()
    assert (np.diff(emtool.run("em", y, epochs=20, **options).neg_w) > -1e-12).all()


@pytest.mark.slow
def test_a_scale_that_is_not_definite_ends_a_run_as_diverged():
    options = {"model": f"{STUDENT_T}:StudentT", "components": 3, "batch_size": 2}
    with pytest.warns(RuntimeWarning, match="M-step is undefined"):
        emtool.run("online-em", blobs(), step_size=1.9, **options)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("def unpack(", "def other(", "no method unpack"),
        ("    @numba.njit\n    def m_step", "    def m_step", "m_step must be a @staticmethod"),
        ("memo[k, r] =", "memo[k, r + 9] =", "log_densities raised IndexError at line"),
        ("log(growth)\n        return out", "log(growth)\n        return out.T", "shape (5, 3)"),
        ("nu = len(columns), ", "nu = len(columns) + len(dir()[:0]), ", "at line"),
    ],
)
def test_a_broken_family_is_blamed_in_one_line(refused, points, old, new, words):
    source = STUDENT_T.read_text()
    assert old in source
    Path("t.py").write_text(source.replace(old, new))
    assert words in refused("run --dataset points.npy --components 3 --model t.py:StudentT")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_products_for_compiled_families(seed):
    rng = np.random.default_rng(seed)
    g, p, m = rng.integers(1, [14, 10, 40])
    points, (i, j) = rng.normal(size=(p, m)), np.triu_indices(p)
    features = np.vstack([np.ones(m), points, points[i] * points[j]])
    table, weights = rng.normal(size=(g, len(features))), rng.normal(size=(g, m))
    assert_allclose(emtool.quadratic_forms(table, points), table @ features, atol=1e-12)
    assert_allclose(emtool.feature_sums(weights, points), weights @ features.T, atol=1e-12)
