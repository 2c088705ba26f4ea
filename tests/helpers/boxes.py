"""Replay an algorithm on given mini-batches, and hold it to its box in the paper."""

from itertools import islice

import numpy as np
from numpy.testing import assert_allclose

import emtool
from tests.helpers import reference

ITERATIONS = 14
K_IN = 4
GAMMA = 0.05


def batches_with_repeats(n, b):
    """100 mini-batches of b row numbers. Every other one holds a row twice."""
    batches = np.random.default_rng(1).integers(n, size=(100, b))
    batches[::2, -1] = batches[::2, 0]
    return batches


def replay(algo, y, start, batches, **options):
    """Run emtool's algorithm on these mini-batches, and return a row for each iteration."""
    settings = {"step_size": GAMMA, "inner_steps": K_IN, "max_iterations": ITERATIONS, **options}
    return emtool.run(algo, y, init=start, batches=batches, log_every=1, **settings)


def assert_follows_in_likelihood(rows, model, path):
    """Hold the rows' likelihoods and weights to the iterates of `path`, and return those."""
    expected = list(islice(path, len(rows)))
    assert list(rows.iteration) == list(range(ITERATIONS + 1))
    assert_allclose(rows.neg_w, [model.neg_w(s) for s in expected], rtol=1e-8)
    assert_allclose(np.stack(rows.weights), [model.T(s)["weights"] for s in expected], rtol=1e-8)
    return expected


def assert_follows(rows, model, path):
    """Hold the rows' likelihoods, weights and ‖h‖ to the iterates of `path`."""
    expected = assert_follows_in_likelihood(rows, model, path)
    # Where ‖h‖ is itself at rounding level it has no relative accuracy.
    assert_allclose(rows.h_sq**0.5, [model.h_sq(s) ** 0.5 for s in expected], rtol=5e-9, atol=1e-13)


def box(algo, model, batches, rows, decay=0.0, **more):
    """The transcription's iterates. It takes the lengths of random inner loops from `rows`."""
    xis = rows.groupby("outer_loop").size() - 1
    draw = iter(batches).__next__
    gamma = reference.step_sizes(GAMMA, decay)
    function = reference.BOXES.get(algo, algo)
    return function(model, model.s_init(), draw=draw, gamma=gamma, k_in=K_IN, xis=xis, **more)
