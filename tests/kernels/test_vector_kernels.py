"""The vector kernels against NumPy, here and as compiled for a CPU without wide vectors."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.special import softmax

from emtool.fitting.search.kmeans import Lloyd
from emtool.kernels.product import (
    add_pair_products,
    add_polynomials,
    add_product,
    add_product_and_squares,
    add_upper_scatter,
)
from emtool.kernels.simd import LANES, load, padded, store
from emtool.kernels.softmax import exp
from emtool.kernels.solve import solve
from tests.helpers.samples import ROOT, blobs, expanded_model, start_for


def test_exp_is_accurate_to_the_last_digits():
    @numba.njit
    def apply(x):
        for j in range(0, x.shape[1], LANES):
            store(x, 0, j, exp(load(x, 0, j)))
        return x[0]

    x = np.concatenate([np.linspace(-599, 600, 4000), np.linspace(-2, 0, 4000)])
    errors = abs(apply(x[None].copy()) / np.exp(x) - 1)
    assert (errors < 1e-15 + np.spacing(abs(x))).all()
    edges = apply(np.array([[-601, -1e300, -np.inf, np.nan, 0, 0, 0, 0]], float))
    assert_array_equal(edges[:5], [0, 0, 0, np.nan, 1])


@numba.njit
def _products(out, height, width, left, right, pairs, chosen):
    add_product(out[0], height, width, left, right, 7)
    add_product_and_squares(out[1], height, width, left, right, 7, 64)
    add_polynomials(out[2], height, width, left, right, 7, 8, pairs[0], pairs[1], pairs.shape[1])
    add_pair_products(out[4], height, 8, out[5], right, width, pairs[0], pairs[1], pairs.shape[1])
    add_upper_scatter(out[3], width, right, chosen, left[0], len(chosen))


@pytest.mark.parametrize("height", [4, 8, 12, 20, 28])
@pytest.mark.parametrize("width", [1, 8, 12, 17, 24, 25, 56])
def test_products(height, width):
    rng = np.random.default_rng(width)
    left, right, out = (rng.normal(size=shape) for shape in [(28, 13), (9, 64), (6, 64, 128)])
    pairs, chosen, expected = rng.integers(9, size=(2, 5)), np.array([1, 4, 8]), out.copy()
    table, z = left[:height], right[:, : padded(width)]
    corner = np.s_[:height, : z.shape[1]]
    expected[:2, *corner] += table[:, :7] @ z[:7]
    expected[1, :, 64:][corner] += table[:, :7] @ z[:7] ** 2
    expected[2][corner] += table[:, :7] @ z[:7] + table[:, 8:] @ (z[pairs[0]] * z[pairs[1]])
    expected[3, : z.shape[1], : z.shape[1]] += z[chosen].T * left[0, chosen] @ z[chosen]
    expected[4, :height, 8:14] += out[5][corner] @ (z[pairs[0]] * z[pairs[1]])[[0, 1, 2, 3, 4, 4]].T
    _products(out, height, width, left, right, pairs, chosen)
    assert_allclose(out[[0, 1, 2, 4]], expected[[0, 1, 2, 4]], atol=1e-13)
    assert_allclose(*(np.triu(x[3, :width, :width]) for x in (out, expected)), atol=1e-13)


@pytest.mark.parametrize("gap", [0.5, 6, 14])
def test_skipping_rows_leaves_the_statistic_exact(gap):
    """From no rows skipped to most, and for a last component that no row wants."""
    rng, g, p = np.random.default_rng(0), 9, 10
    means = gap * np.eye(g, p)
    y = means[rng.integers(g - 1, size=1003)] + rng.normal(size=(1003, p))
    means[-1, -1] = 18
    start = {"weights": np.full(g, 1 / g), "means": means, "covariances": np.array([np.eye(p)] * g)}
    model = expanded_model("full", y, g)
    s = model.to_paper(model.full_pass(model.theta_of(start)).s_bar)
    shares = softmax(-0.5 * np.square(y - means[:, None]).sum(axis=2), axis=0)
    assert 0 < shares[-1].max() < 1e-30
    left, right = np.triu_indices(p)
    means_of = shares / shares.sum(axis=1, keepdims=True)
    assert_allclose(s[:g], shares.mean(axis=1), rtol=1e-12)
    for found, feature in zip(np.split(s[g:], [g * p]), (y, y[:, left] * y[:, right]), strict=True):
        assert_allclose(found.reshape(g, -1) / s[:g, None], means_of @ feature, atol=1e-10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("p", [5, 8, 77])
def test_bounds_leave_lloyds_iterations_as_they_are(p, dtype):
    rng = np.random.default_rng(p)
    y, weights = rng.normal(size=(3000, p)).astype(dtype), rng.uniform(0.5, 2, 3000)
    centres = y[:11].astype(float)
    lloyd = Lloyd(y, np.zeros(p), 11, weights, threads=2)
    found = lloyd.iterate(centres, 25)
    for _ in range(25):
        shares = np.eye(11)[cdist(y, centres).argmin(axis=1)].T * weights
        centres = shares @ y / shares.sum(axis=1, keepdims=True)
    assert_allclose(found, centres, atol=1e-12)
    assert_array_equal(lloyd.labels, cdist(y, centres).argmin(axis=1))


@pytest.mark.parametrize("p", [1, 3, 8, 21])
def test_solve_and_its_refusals(p):
    rng = np.random.default_rng(p)
    root, right, at = rng.normal(size=(p, p + 2)), rng.normal(size=(p, 5)), padded(p)

    def solved(matrix):
        system = np.zeros((p, at + padded(5)))
        system[:, :p], system[:, at : at + 5] = np.triu(matrix), right
        return system[:, at : at + 5] if solve(system, at, at + 5, np.zeros((1, p))) else None

    matrix = root @ root.T
    assert_allclose(solved(matrix), np.linalg.solve(matrix, right), rtol=1e-8)
    assert solved(matrix - 1.01 * np.linalg.eigvalsh(matrix)[0] * np.eye(p)) is None
    assert solved(matrix * np.nan) is None


def test_full_pass_does_not_depend_on_the_thread_count():
    y = blobs(n=50_000, p=9, g=5)
    passes = []
    for threads in (1, 2, 5):
        model = expanded_model("full", y, 5, threads=threads)
        passes.append(model.full_pass(model.theta_of(start_for(y, "full", 5))))
    for other in passes[1:]:
        assert_array_equal(other.s_bar, passes[0].s_bar)
        assert other.neg_w() == passes[0].neg_w()


@pytest.mark.slow
def test_kernels_are_right_on_a_baseline_cpu():
    """A second pytest runs these tests on kernels that are compiled for a generic CPU."""
    selected = [
        f"{__file__}::test_exp_is_accurate_to_the_last_digits",
        f"{__file__}::test_products",
        f"{__file__}::test_skipping_rows_leaves_the_statistic_exact",
        f"{__file__}::test_solve_and_its_refusals",
        "tests/algorithms/test_paper_algorithms.py::test_random_shapes_follow_the_boxes",
        "tests/models/gaussian/test_regressions.py::test_experts_do_not_sit_on_a_regressors_levels",
    ]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *selected],
        cwd=ROOT,
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr
