"""The nested subsets on which `compare --n` runs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from emtool.datasets.subsets import SUBSETS_OF


def occurrences(kind, data):
    """How often each observation is there."""
    if kind == "words":
        return pd.Series(data[:, 2], [data[:, 0], data[:, 1]])
    return pd.Series(1, np.unique(data[:, 0]))


@pytest.mark.parametrize("kind", SUBSETS_OF)
@pytest.mark.parametrize("seed", range(5))
def test_subsets_are_nested_whole_and_from_all_over(kind, seed):
    rng, places = np.random.default_rng(seed), np.arange(400.0)
    data = {
        "rows": np.c_[places, rng.normal(size=400)],
        "groups": np.c_[np.repeat(places, rng.integers(1, 5, 400))],
        "words": np.c_[places // 20, places % 20, rng.integers(1, 4, 400)],
    }[kind]
    total = int(occurrences(kind, data).sum())
    sizes = sorted(rng.choice(np.arange(60, total), 3, replace=False))
    larger = data
    for n in reversed(sizes):
        subset = SUBSETS_OF[kind](data, n)
        held = occurrences(kind, subset)
        assert held.sum() == n and (held <= occurrences(kind, larger).reindex(held.index)).all()
        assert subset[:, 0].mean() == pytest.approx(data[:, 0].mean(), rel=0.25)
        if kind == "groups":
            assert len(subset) == np.isin(data[:, 0], subset[:, 0]).sum()
        larger = subset
    assert_allclose(SUBSETS_OF[kind](data, total), data)
