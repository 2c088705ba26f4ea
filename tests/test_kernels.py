"""The vector kernels against NumPy, here and as compiled for a CPU without wide vectors."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import ROOT, blobs, start_for
from scipy.special import softmax
from scipy.stats import multivariate_normal

from emtool.kernels.product import (
    add_product,
    add_product_and_squares,
    add_upper_scatter,
    polynomials,
)
from emtool.kernels.simd import LANES, load, padded, store
from emtool.kernels.softmax import exp
from emtool.kernels.solve import SPARE_COLUMNS, solve
from emtool.models.gaussian import GaussianModel
from emtool.models.summary import Summary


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
    polynomials(out[2], height, width, left, right, 7, 8, pairs[0], pairs[1], pairs.shape[1])
    add_upper_scatter(out[3], width, right, chosen, left[0], len(chosen))


@pytest.mark.parametrize("height", [4, 8, 12, 20, 28])
@pytest.mark.parametrize("width", [1, 8, 12, 17, 24, 25, 56])
def test_products(height, width):
    rng = np.random.default_rng(width)
    left, right, out = (rng.normal(size=shape) for shape in [(28, 13), (9, 64), (4, 64, 128)])
    pairs, chosen, expected = rng.integers(9, size=(2, 5)), np.array([1, 4, 8]), out.copy()
    table, z = left[:height], right[:, : padded(width)]
    corner = np.s_[:height, : z.shape[1]]
    expected[:2, *corner] += table[:, :7] @ z[:7]
    expected[1, :, 64:][corner] += table[:, :7] @ z[:7] ** 2
    expected[2][corner] = table[:, :7] @ z[:7] + table[:, 8:] @ (z[pairs[0]] * z[pairs[1]])
    expected[3, : z.shape[1], : z.shape[1]] += z[chosen].T * left[0, chosen] @ z[chosen]
    _products(out, height, width, left, right, pairs, chosen)
    assert_allclose(out[:3], expected[:3], atol=1e-13)
    assert_allclose(*(np.triu(x[3, :width, :width]) for x in (out, expected)), atol=1e-13)


def test_a_component_that_no_row_wants_keeps_its_exact_statistic():
    """Responsibilities are negligible only beside the same component's others."""
    y = blobs(n=1000, p=3, g=2)
    start = {
        "weights": np.array([0.5, 0.5]),
        "means": y.mean(axis=0) + np.array([[0.0], [16.0]]),
        "covariances": np.array([9 * np.eye(3), np.eye(3)]),
    }
    model = GaussianModel("full", Summary(y), 2)
    s = model.to_paper(model.full_pass(model.theta_of(start)).s_bar)
    logs = [
        multivariate_normal(m, c).logpdf(y) for m, c in zip(*list(start.values())[1:], strict=True)
    ]
    shares = softmax(logs, axis=0)
    assert 0 < shares[1].max() < 1e-30
    assert_allclose(s[:8], np.append(shares.mean(axis=1), shares @ y / len(y)), rtol=1e-11)


@pytest.mark.parametrize("p", [1, 3, 8, 21])
def test_solve_and_its_refusals(p):
    rng = np.random.default_rng(p)
    root, right, at = rng.normal(size=(p, p + 2)), rng.normal(size=(p, 5)), padded(p)

    def solved(matrix):
        system = np.zeros((p, at + padded(5) + SPARE_COLUMNS))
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
        model = GaussianModel("full", Summary(y), 5, threads=threads)
        passes.append(model.full_pass(model.theta_of(start_for(y, "full", 5))))
    for other in passes[1:]:
        assert_array_equal(other.s_bar, passes[0].s_bar)
        assert other.neg_w() == passes[0].neg_w()


def test_kernels_are_right_on_a_baseline_cpu():
    selected = "test_random_shapes or test_exp or test_product or test_solve"
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-k", selected, "tests"],
        cwd=ROOT,
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-3000:]
