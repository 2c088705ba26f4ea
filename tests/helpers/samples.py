"""Small seeded data sets and starts, and the places that tests share."""

import sys
from pathlib import Path

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.models.families import gaussian_family
from emtool.models.use import Use

ROOT = Path(__file__).parents[2]
EMTOOL = [sys.executable, "-m", "emtool"]
STORM = f"{ROOT}/examples/storm_em.py:storm_em"
REGRESSION = f"{ROOT}/examples/regression_mixture.py:RegressionMixture"
COVARIANCE_TYPES = ["full", "tied", "diag", "spherical"]
# Cells that a reader might take for numbers or gaps, a spreadsheet for formulas, a page for tags.
AWKWARD_TEXTS = ["007", "=1+1", "+cmd|x", "@x", "-5", 'a,"b"', "NA", " 1.50", "<b>", ""]


def blobs(n=300, p=3, g=3, seed=0, gap=2.0):
    """Overlapping clusters, away from the origin."""
    rng = np.random.default_rng(seed)
    centres = 1.5 + gap * rng.normal(size=(g, p))
    return centres[rng.integers(g, size=n)] + rng.normal(size=(n, p))


def blob_labels(n=300, p=3, g=3, seed=0):
    rng = np.random.default_rng(seed)
    rng.normal(size=(g, p))
    return rng.integers(g, size=n)


def start_for(y, family, g):
    p = y.shape[1]
    matrix = np.atleast_2d(np.cov(y.T))
    covariances = {
        "full": np.array([matrix] * g),
        "diag": np.array([np.diag(matrix)] * g),
        "spherical": np.full(g, np.trace(matrix) / p),
    }
    weights = np.arange(g, 2 * g) / np.arange(g, 2 * g).sum()
    return {"weights": weights, "means": y[:g], "covariances": covariances.get(family, matrix)}


def as_sklearn_start(start, family):
    covariances = start["covariances"]
    return {
        "n_components": len(start["weights"]),
        "covariance_type": family,
        "weights_init": start["weights"],
        "means_init": start["means"],
        "precisions_init": np.linalg.inv(covariances)
        if family in ("full", "tied")
        else 1 / covariances,
    }


def with_gaps(y, share=0.2):
    return np.where(np.random.default_rng(5).random(y.shape) < share, np.nan, y)


def expanded_model(family, y, g, threads=1):
    """The model that `run` builds."""
    kind, data = gaussian_family(family, y.shape[1]), WeightedData(y)
    return kind.model(data, kind.identical_components(data, g), Use(threads, benchmarking=True))


def mixed_table(n, measured, categorical, counts, gaps=0.0, levels=None):
    """Three classes, seen in these numbers of columns of each kind. Also each row's class."""
    rng = np.random.default_rng(0)
    classes, columns = rng.choice(3, n, p=[0.5, 0.3, 0.2]), []
    for _ in range(measured):
        columns.append(2 * rng.permutation(3)[classes] + rng.normal(size=n))
    for j in range(categorical):
        shares = 0.9 * rng.dirichlet(np.full(size := levels or 2 + j % 3, 0.5), 3) + 0.1 / size
        columns.append((rng.random((n, 1)) > shares.cumsum(axis=1)[classes]).sum(axis=1))
    for _ in range(counts):
        columns.append(rng.poisson(rng.permutation([1, 4, 9])[classes]))
    return np.where(rng.random((n, len(columns))) < gaps, np.nan, np.transpose(columns)), classes
