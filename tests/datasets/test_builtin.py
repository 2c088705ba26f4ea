"""The built-in data sets."""

import gzip
import hashlib
import struct
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from emtool.datasets import builtin, mnist
from emtool.datasets.patches import patches
from tests.helpers.samples import ROOT


def test_mnist_has_the_published_variances():
    data = builtin.mnist().data
    variances = data.astype(float).var(axis=0)
    assert data.shape == (60_000, 20)
    assert_allclose(variances[:5], [40.4863, 29.2407, 26.8109, 20.6859, 18.0760], atol=6e-5)
    assert_allclose([variances[-1], variances.sum()], [6.2372, 272.9194], atol=6e-5)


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


@pytest.mark.slow
def test_the_patches_are_a_million_real_rows_from_small_files():
    files = list((ROOT / "data" / "photographs").iterdir())
    credits = (ROOT / "data" / "README.md").read_text()
    assert sum(x.stat().st_size for x in files) < 3e6 and all(x.name in credits for x in files)
    rows = patches().data
    assert len(rows) >= 1e6 and rows.shape[1] == 8
    # The basis is orthonormal, so a row's length is its patch's spread, but for the noise.
    grey = 255 * imread(ROOT / "data" / "photographs" / "astronaut.png")
    spreads = [grey[0:3, j : j + 3].std() for j in range(510)]
    assert np.corrcoef(spreads, np.linalg.norm(rows[:510], axis=1))[0, 1] > 0.99
