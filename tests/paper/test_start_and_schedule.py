"""The default run has the paper's start and schedule."""

from math import log, pi

import numpy as np
from numpy.testing import assert_allclose

import emtool
from emtool.models.families import gaussian_family


def test_default_start_is_the_first_seed_near_the_papers_value():
    emtool.run("em", epochs=1, out="default")
    default = emtool.load("default").runs.init_seed[0]
    for seed in range(default + 1):
        emtool.run("em", epochs=1, init_seed=seed, out="seeds")
    runs = emtool.load("seeds").runs
    near = abs(runs.neg_f_init + 10 * log(2 * pi) + 58.31) <= 0.05
    assert runs.init_seed[near].tolist() == [default]


def test_default_run_has_the_papers_schedule():
    rows = emtool.run("spider-em", "mnist-pca20")
    assert rows.epoch.tolist() == list(range(151))
    assert (rows.iteration.iloc[-1], rows.outer_loop.iloc[-1]) == (2 * 600 + 74 * 601, 74)
    assert rows.h_sq.iloc[-1] < 1e-4 * rows.h_sq[10]
    assert {len(x) for x in rows.weights} == {12} and {len(x) for x in rows.eigenvalues} == {20}


def test_kwedlo_start():
    y = np.random.default_rng(0).normal(size=(25, 4))
    start = gaussian_family("full", 4).random_start(y, 25, "kwedlo", seed=1)
    assert sorted(map(tuple, start["means"])) == sorted(map(tuple, y))
    spectra = np.linalg.eigvalsh(start["covariances"])
    assert_allclose(spectra.sum(axis=1), (y**2).sum() / (10 * 4 * 25))
    assert (spectra[:, 0] > spectra[:, -1] / 10.0001).all()
