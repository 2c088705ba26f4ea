"""Subclasses that replace a step of scikit-learn's EM, which only its own loop would call."""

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
    """Their names, or nothing."""
    return _overridden_in(estimator.__class__)


@lru_cache(32)
def _overridden_in(cls: type) -> str:
    own = (x for x in _STEPS if getattr(cls, x, None) is not getattr(GaussianMixture, x, None))
    return " and ".join(own)


def require_plain_call(estimator: Any, sample_weight: Any) -> None:
    """One that scikit-learn's loop can serve."""
    asked = {
        "sample_weight": sample_weight is not None,
        "keep_missing": estimator.keep_missing,
        "algorithm": estimator.algorithm not in ("auto", "em"),
        'init_params="search"': estimator.init_params == "search",
    }
    for name in filter(asked.get, asked):
        raise NotImplementedError(
            f"This subclass has its own {overridden_steps(estimator)}, so it is fitted by "
            f"scikit-learn's loop, which has no {name}. Leave that out."
        )
