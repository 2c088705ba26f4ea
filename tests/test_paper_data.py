"""The built-in data and the paper's start."""

import gzip
import hashlib
import struct
from math import log, pi
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

import emtool
from emtool.datasets import builtin, mnist
from emtool.models.families import gaussian_family


def test_mnist_has_the_published_variances():
    data = builtin.mnist().data
    variances = data.astype(float).var(axis=0)
    assert data.shape == (60_000, 20)
    assert_allclose(variances[:5], [40.4863, 29.2407, 26.8109, 20.6859, 18.0760], atol=6e-5)
    assert_allclose([variances[-1], variances.sum()], [6.2372, 272.9194], atol=6e-5)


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


def test_synthetic_data_has_the_mixtures_moments():
    y = builtin.synthetic(400_000, 0, [0.2, 0.8], [0.5, -0.5]).data
    assert (y.mean(), y.var()) == pytest.approx((-0.3, 1.16), abs=0.01)


def test_rebuilding_checks_the_hash_and_does_scaled_pca(refused, monkeypatch):
    pixels = np.random.default_rng(0).integers(256, size=(200, 36), dtype=np.uint8)
    pixels[:, 3] = 0
    raw = struct.pack(">4I", 0x803, 200, 6, 6) + pixels.tobytes()
    Path("train-images-idx3-ubyte.gz").write_bytes(gzip.compress(raw))
    assert "SHA-256" in refused("build-mnist .")
    assert not Path("mnist-pca20.npy").exists()
    monkeypatch.setitem(mnist.SHA256, mnist.IMAGES, hashlib.sha256(raw).hexdigest())
    varying = np.delete(pixels, 3, axis=1).astype(float)
    expected = PCA(20, svd_solver="full").fit_transform(varying / varying.std(axis=0, ddof=1))
    assert_allclose(mnist.rebuild_mnist(Path()), expected, atol=1e-5)
