"""Recognising subclasses that replace a step of scikit-learn's EM.

Only scikit-learn's own loop calls those steps, so such a subclass must be fitted by that loop.
"""

from functools import lru_cache
from typing import Any

from sklearn.mixture import GaussianMixture

_STEPS = (
    "_initialize_parameters",
    "_initialize",
    "_e_step",
    "_m_step",
    "_compute_lower_bound",
    "_estimate_log_prob",
    "_estimate_log_weights",
    "_estimate_weighted_log_prob",
    "_estimate_log_prob_resp",
    "_get_parameters",
    "_set_parameters",
)


def overridden_steps(estimator: Any) -> str:
    """Return the names of the steps that the estimator's class replaces, or "" for none."""
    return _overridden_in(estimator.__class__)


@lru_cache(32)
def _overridden_in(cls: type) -> str:
    overridden = [
        step
        for step in _STEPS
        if getattr(cls, step, None) is not getattr(GaussianMixture, step, None)
    ]
    return " and ".join(overridden)


def require_plain_call(estimator: Any, sample_weight: Any) -> None:
    """Refuse a fit that asks for something which scikit-learn's loop does not have."""
    features = {
        "sample_weight": sample_weight is not None,
        "keep_missing": estimator.keep_missing,
        "algorithm": estimator.algorithm not in ("auto", "em"),
        'init_params="search"': estimator.init_params == "search",
    }
    unsupported = [name for name, is_asked in features.items() if is_asked]
    if unsupported:
        raise NotImplementedError(
            f"This subclass has its own {overridden_steps(estimator)}, so it is fitted by "
            f"scikit-learn's loop, which has no {unsupported[0]}. Leave that out."
        )
