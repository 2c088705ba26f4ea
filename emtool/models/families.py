"""The built-in families, by the names that options and files give them."""

from collections.abc import Mapping
from typing import Any

from emtool.datasets.dataset import Layout
from emtool.errors import InputError
from emtool.models.categorical import Categorical
from emtool.models.compiled_plugin import CompiledPlugin
from emtool.models.gaussian.covariance import COVARIANCE_TYPES
from emtool.models.gaussian.regression import Experts, Regression
from emtool.models.gaussian.safeguards import AS_IN_THE_PAPER, Safeguards
from emtool.models.gaussian.term import Gaussian
from emtool.models.mixture.family import Family
from emtool.models.mixture.term import Term
from emtool.models.poisson import Poisson
from emtool.support.plugins import Plugin

MODELS = tuple(COVARIANCE_TYPES)
_WITH_TARGET = {"regression": Regression, "experts": Experts}


def gaussian_family(model: str, p: int, guards: Safeguards = AS_IN_THE_PAPER) -> Family:
    term = _WITH_TARGET.get(model, Gaussian)(width=p, kind=COVARIANCE_TYPES[model], floors=guards)
    return Family((term,), guards.mass_floor)


def family_for(
    model: str | Plugin, width: int, layout: Layout | None, reg_covar: float = 0.0
) -> Family:
    """For a matrix of this width, whose last columns are the layout's levels and counts."""
    levels, counts = (layout.levels, layout.counts) if layout else ((), 0)
    p = width - len(levels) - counts
    terms = list[Term]()
    if p < width and (has_target(str(model)) or model == "means"):
        raise InputError(
            f"--model {model} takes measurements only; leave out --categorical and --counts"
        )
    if isinstance(model, Plugin):
        if not p:
            raise model.broken("it has no column of measurements to model")
        terms.append(CompiledPlugin(width=p, plugin=model))
    elif p:
        terms += gaussian_family(model, p, Safeguards(reg_covar)).terms
    if levels:
        terms.append(Categorical(first=p, width=len(levels), levels=levels))
    if counts:
        terms.append(Poisson(first=width - counts, width=counts))
    return Family(tuple(terms))


def has_target(model: str) -> bool:
    return model in _WITH_TARGET


def require_fitting_options(model: str, options: Mapping[str, Any]) -> None:
    flag = f"--model {model}"
    if has_target(model) and options.get("target") is None:
        raise InputError(f"{flag} needs a response; name its column with --target")
    if options.get("target") is not None and not has_target(model):
        raise InputError("--target is for --model regression or experts; give one, or leave it out")
    if has_target(model) and options.get("pca"):
        raise InputError(f"--pca would mix the target into the regressors of {flag}; leave it out")
    if options.get("keep_missing") and (has_target(model) or model == "means"):
        raise InputError(f"{flag} needs complete rows; use --drop-missing, not --keep-missing")
