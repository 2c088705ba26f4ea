"""The vector kernels against NumPy, here and as compiled for a CPU without wide vectors."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import ROOT, blobs, start_for

from emtool.kernels.product import add_product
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
    assert_allclose(apply(x[None].copy()), np.exp(x), rtol=1e-15)
    edges = apply(np.array([[-601, -1e300, -np.inf, np.nan, 0, 0, 0, 0]], float))
    assert_array_equal(edges[:5], [0, 0, 0, np.nan, 1])


@pytest.mark.parametrize("columns", [1, 8, 17, 24, 25, 56])
def test_product(columns):
    rng = np.random.default_rng(columns)
    left, right, out = (rng.normal(size=shape) for shape in [(8, 12), (9, 64), (8, 80)])
    expected, width = out.copy(), padded(columns)
    expected[:, 8 : 8 + width] += left[:, 2:9] @ right[:7, :width]
    add_product(out, 8, left, 2, right, 7, columns)
    assert_allclose(out, expected, atol=1e-13)


@pytest.mark.parametrize("p", [1, 3, 8, 21])
def test_solve_and_its_refusals(p):
    rng = np.random.default_rng(p)
    root, right, at = rng.normal(size=(p, p + 2)), rng.normal(size=(p, 5)), padded(p)

    def solved(matrix):
        system = np.zeros((p, at + padded(5) + SPARE_COLUMNS))
        system[:, :p], system[:, at : at + 5] = np.triu(matrix), right
        return system[:, at : at + 5] if solve(system, at, at + 5, np.zeros((2, p))) else None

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
