"""Benchmark stochastic EM and fit large Gaussian mixtures.

The public API is `run`, `load`, `Results`, `InputError` and `GaussianMixture`. Submodules are
internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emtool.errors import InputError

if TYPE_CHECKING:
    from emtool.api import load, run
    from emtool.estimator import GaussianMixture as GaussianMixture
    from emtool.store.results import Results

__version__ = "0.1.0"
# GaussianMixture is left out so that `import *` works without scikit-learn.
__all__ = ["InputError", "Results", "load", "run"]

_HOME = {"run": "api", "load": "api", "Results": "store.results", "GaussianMixture": "estimator"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `emtool --help` loads neither Numba nor pandas.
    if name not in _HOME:
        raise AttributeError(f"module 'emtool' has no attribute {name!r}")
    return getattr(import_module(f"emtool.{_HOME[name]}"), name)
