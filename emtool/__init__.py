"""Benchmark stochastic EM and fit large Gaussian mixtures.

The public API is the names in `__all__`, and `GaussianMixture`. Submodules are internal and may
change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emtool.algorithms.traits import algorithm
from emtool.errors import InputError, OutsideDomain
from emtool.support.requirements import require_support

if TYPE_CHECKING:
    from emtool.api import compare, fit, load, load_model, run
    from emtool.estimator import GaussianMixture as GaussianMixture
    from emtool.fitting.mixture import Mixture
    from emtool.kernels.quadratics import feature_sums, quadratic_forms
    from emtool.store.results import Results

__version__ = "0.7.0"
# GaussianMixture is left out so that `import *` works without scikit-learn.
__all__ = [
    "InputError",
    "Mixture",
    "OutsideDomain",
    "Results",
    "algorithm",
    "compare",
    "feature_sums",
    "fit",
    "load",
    "load_model",
    "quadratic_forms",
    "run",
]

_HOME = {
    "run": "api",
    "compare": "api",
    "fit": "api",
    "load": "api",
    "load_model": "api",
    "feature_sums": "kernels.quadratics",
    "quadratic_forms": "kernels.quadratics",
    "Mixture": "fitting.mixture",
    "Results": "store.results",
    "GaussianMixture": "estimator",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `emtool --help` loads neither Numba nor pandas.
    if name not in _HOME:
        raise AttributeError(f"module 'emtool' has no attribute {name!r}")
    require_support()
    return getattr(import_module(f"emtool.{_HOME[name]}"), name)
