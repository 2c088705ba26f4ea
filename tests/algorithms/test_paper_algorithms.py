"""Every algorithm against its box in the paper, iteration by iteration."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.mixture import GaussianMixture

import emtool
from tests.helpers import reference
from tests.helpers.boxes import (
    GAMMA,
    ITERATIONS,
    K_IN,
    assert_follows,
    batches_with_repeats,
    box,
    replay,
)
from tests.helpers.samples import (
    COVARIANCE_TYPES,
    as_sklearn_start,
    blobs,
    expanded_model,
    start_for,
)


@pytest.mark.parametrize("family", [*COVARIANCE_TYPES, "means"])
@pytest.mark.parametrize("algo", reference.BOXES)
def test_algorithm_follows_its_box(algo, family):
    y = blobs(n=130)
    start, batches = start_for(y, family, 3), batches_with_repeats(130, 21)
    rows, model = replay(algo, y, start, batches, model=family), reference.Mixture(y, family, start)
    assert_follows(rows, model, box(algo, model, batches, rows))


@pytest.mark.parametrize("seed", range(12))
def test_random_shapes_follow_the_boxes(seed):
    """Sizes on either side of the vector width, the tile and the block."""
    rng = np.random.default_rng(seed)
    p, g, b = rng.choice([1, 7, 8, 9, 17]), rng.choice([1, 2, 5, 9]), rng.choice([119, 121, 250])
    family, algo = COVARIANCE_TYPES[seed % 4], ["spider-em", "fiem", "online-em"][seed % 3]
    y = blobs(n=700, p=p, g=g, seed=seed).astype(rng.choice(["f4", "f8"]))
    start, batches = start_for(y.astype(float), family, g), batches_with_repeats(700, b)
    rows = replay(algo, y, start, batches, model=family)
    model = reference.Mixture(y.astype(float), family, start)
    assert_follows(rows, model, box(algo, model, batches, rows))


@pytest.mark.parametrize("algo", reference.BOXES)
def test_the_synthetic_experiments_core_follows_the_boxes(algo):
    from emtool.datasets.builtin import synthetic

    y, batches = synthetic(200, 0, [0.2, 0.8], [0.5, -0.5]).data, batches_with_repeats(200, 3)
    start = {"weights": [0.2, 0.8], "means": [[1], [-1]], "covariances": [[1.5]]}
    rows = replay(algo, "synthetic", start, batches, n=200, step_decay=0)
    model = reference.Mixture(y, "means", start)
    assert_follows(rows, model, box(algo, model, batches, rows))


@pytest.mark.parametrize("b", [21, 150])
@pytest.mark.parametrize("algo", ["iem", "fiem"])
def test_double_counting(algo, b):
    y = blobs()
    start, batches = start_for(y, "tied", 3), batches_with_repeats(300, b)
    rows, model = (
        replay(algo, y, start, batches, double_count=True),
        reference.Mixture(y, "tied", start),
    )
    assert_follows(rows, model, box(algo, model, batches, rows, twice=True))
    assert abs(rows.h_sq / replay(algo, y, start, batches).h_sq - 1).max() > 1e-4


@pytest.mark.parametrize("algo", ["online-em", "sem-vr", "spider-em-pl"])
def test_decaying_step_sizes(algo):
    y = blobs()
    start, batches = start_for(y, "tied", 3), batches_with_repeats(300, 21)
    rows, model = (
        replay(algo, y, start, batches, step_decay=0.6),
        reference.Mixture(y, "tied", start),
    )
    assert_follows(rows, model, box(algo, model, batches, rows, decay=0.6))


def test_spider_em_equals_its_control_variate_form():
    y = blobs()
    start, batches = start_for(y, "tied", 3), batches_with_repeats(300, 21)
    rows, model = replay("spider-em", y, start, batches), reference.Mixture(y, "tied", start)
    assert_follows(rows, model, box(reference.spider_em_with_control_variate, model, batches, rows))


@pytest.mark.parametrize("algo", ["fiem", "sem-vr", "spider-em"])
def test_warm_up_hands_its_last_iterate_to_the_box(algo):
    y = blobs(n=120)
    start, batches = start_for(y, "tied", 3), batches_with_repeats(120, 30)
    model = reference.Mixture(y, "tied", start)
    shared = {"draw": iter(batches).__next__, "gamma": reference.step_sizes(GAMMA), "k_in": K_IN}
    warm = list(islice(reference.online_em(model, model.s_init(), **shared), 5))
    rest = islice(reference.BOXES[algo](model, warm[-1], **shared), 1, ITERATIONS - 3)
    assert_follows(replay(algo, y, start, batches, warmup_epochs=1), model, [*warm, *rest])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("reg_covar", [0, 0.01])
@pytest.mark.parametrize("family", COVARIANCE_TYPES)
def test_em_equals_scikit_learn_and_is_monotone(family, reg_covar):
    y = blobs(n=1000, p=5, g=4)
    start = start_for(y, family, 4)
    rows = emtool.run("em", y, model=family, init=start, epochs=10, reg_covar=reg_covar, out="r")
    # Row k is T(Ŝ_k), which is k + 2 M-steps from θ_init.
    peer = GaussianMixture(
        tol=0, max_iter=12, reg_covar=reg_covar, **as_sklearn_start(start, family)
    )
    assert_allclose(rows.neg_w.iloc[-1], peer.fit(y).score(y), rtol=1e-10)
    for key, values in emtool.load("r").runs.parameters[0].items():
        assert_allclose(values, getattr(peer, f"{key}_"), rtol=1e-8, atol=1e-12)
    assert reg_covar or (np.diff(rows.neg_w) > -1e-13).all()


def test_counters_match_the_papers_formulas():
    n, b, k_in, k_out = 300, 20, 5, 3
    k = k_in * k_out
    rows = emtool.run(
        "all", blobs(n), components=3, batch_size=b, inner_steps=k_in, max_iterations=k
    )
    last = rows.groupby("algo").last()
    restarts = last.outer_loop["spider-em-pl"]
    nested = n + k_out * n + 2 * b * (k_in - 1) * k_out
    assert last.ce_count.to_dict() == {
        "em": n + n * k,
        "online-em": n + b * k,
        "iem": n + b * k,
        "fiem": n + 2 * b * k,
        "sem-vr": nested,
        "spider-em": nested,
        "spider-em-pl": n + restarts * n + 2 * b * (k - restarts),
    }
    assert (rows.m_steps == 1 + rows.iteration).all()
    assert last.epoch[["em", "fiem"]].tolist() == [k, k * b / n]
    assert last.epoch["spider-em"] == pytest.approx(k_out * (1 + (k_in - 1) * b / n))


@pytest.mark.parametrize("algo", reference.BOXES)
def test_masses_sum_to_one(algo):
    from emtool.algorithms.launch import launch
    from emtool.algorithms.path import SamplePath
    from emtool.algorithms.tuning import Tuning

    model = expanded_model("tied", blobs(), 3)
    start = model.theta_of(start_for(blobs(), "tied", 3))
    path = SamplePath(
        model, start, model.full_pass(start).s_bar, Tuning(20, 0.02, inner_steps=5), seed=3
    )
    path.pause_iteration = 0  # pause after every iteration
    for _ in islice(launch(algo, path), 60):
        assert model.to_paper(path.s)[:3].sum() == pytest.approx(1, abs=1e-12)


def test_restart_lengths_are_uniform_below_k_in():
    rows = emtool.run(
        "spider-em-pl", "synthetic", n=50, inner_steps=4, max_iterations=900, log_every=1
    )
    shares = (rows.groupby("outer_loop").size()[:-1] - 1).value_counts(normalize=True)
    assert shares.to_dict() == pytest.approx({1: 1 / 3, 2: 1 / 3, 3: 1 / 3}, abs=0.09)
