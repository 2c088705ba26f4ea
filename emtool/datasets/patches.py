"""Small square patches of the bundled photographs, a classic data set for Gaussian mixtures."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emtool.datasets.dataset import Dataset
from emtool.support.files import bundled
from emtool.support.streams import OTHER_DRAWS, stream_of

PATCHES = "patches"
_PHOTOGRAPHS = ("astronaut", "camera", "cat", "coffee", "rocket")
_SIDE = 3  # of a patch, in pixels


@cache
def patches() -> Dataset:
    """Return every 3 × 3 patch, less its mean, in 8 coordinates whose mean square is 1: (n, 8)."""
    from PIL import Image
    from scipy.linalg import helmert

    rng = stream_of(0, OTHER_DRAWS)
    contrasts = helmert(_SIDE**2).T  # an orthonormal basis of the patches whose mean is 0
    by_photograph = []
    for name in _PHOTOGRAPHS:
        with Image.open(bundled(f"data/photographs/{name}.png")) as photograph:
            grey = np.asarray(photograph, float)
        # Grey levels are whole numbers. Without noise, a component would collapse on flat patches.
        grey += rng.random(grey.shape)
        windows = sliding_window_view(grey, (_SIDE, _SIDE))
        by_photograph.append(windows.reshape(-1, _SIDE**2) @ contrasts)
    rows = np.vstack(by_photograph)
    rows /= rows.std()
    rows.flags.writeable = False
    return Dataset(PATCHES, rows)
