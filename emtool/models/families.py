"""From the name of a mixture and the layout of its columns to its family."""

from collections.abc import Mapping
from typing import Any

from emtool.catalogue.code import imported
from emtool.catalogue.column_kinds import COLUMN_KINDS, ColumnKind
from emtool.datasets.dataset import Layout
from emtool.errors import InputError
from emtool.models.compiled_plugin import CompiledPlugin
from emtool.models.gaussian.covariance import COVARIANCE_TYPES
from emtool.models.gaussian.regression import Experts, Regression
from emtool.models.gaussian.safeguards import AS_IN_THE_PAPER, Safeguards
from emtool.models.gaussian.term import Gaussian
from emtool.models.mixture.family import Family
from emtool.models.mixture.term import FittableTerm, Term
from emtool.support.plugins import Plugin

_TERMS_WITH_TARGET = {"regression": Regression, "experts": Experts}


def term_class_of(kind: ColumnKind) -> type[FittableTerm]:
    return imported(kind.term, FittableTerm)


def is_known_family(name: str) -> bool:
    """Whether `fit` knows each term in a name such as "diag + categorical + poisson"."""
    kinds_terms = [term_class_of(kind).name for kind in COLUMN_KINDS]
    return all(can_be_fitted(term) or term in kinds_terms for term in name.split(" + "))


def gaussian_family(model: str, p: int, guards: Safeguards = AS_IN_THE_PAPER) -> Family:
    """The family of this name on p continuous columns, and no others."""
    term_class = _TERMS_WITH_TARGET.get(model, Gaussian)
    term = term_class(width=p, kind=COVARIANCE_TYPES[model], floors=guards)
    return Family((term,), guards.mass_floor)


def family_for(
    model: str | Plugin, width: int, layout: Layout | None, reg_covar: float = 0.0
) -> Family:
    """The family for a matrix of this width, with a term for each kind of column that it has.

    `model` is the law of the continuous columns. After PCA they are fewer than the layout's.
    """
    n_others = len(layout.columns) - layout.n_continuous if layout else 0
    n_continuous = width - n_others
    terms: list[Term] = []
    if isinstance(model, Plugin):
        if not n_continuous:
            raise model.broken("it has no column of measurements to model")
        terms.append(CompiledPlugin(width=n_continuous, plugin=model))
    elif n_others and _needs_plain_rows(model):
        flags = " and ".join(f"--{kind.option}" for kind in COLUMN_KINDS)
        raise InputError(f"--model {model} takes measurements only; leave out {flags}")
    elif n_continuous:
        terms += gaussian_family(model, n_continuous, Safeguards(reg_covar)).terms

    if layout:
        first = n_continuous
        for kind, span in layout.spans().items():
            if span:
                terms.append(term_class_of(kind).for_columns(first, len(span), layout))
                first += len(span)
    return Family(tuple(terms))


def has_target(model: str) -> bool:
    """Whether the mixture of this name is a regression of its last column on the others."""
    return model in _TERMS_WITH_TARGET


def fits_means_only(model: str) -> bool:
    """Whether this names a mixture whose weights and covariance stay as the start has them."""
    return model in COVARIANCE_TYPES and COVARIANCE_TYPES[model].means_only


def can_be_fitted(model: str) -> bool:
    """Whether `fit` offers a mixture of this name."""
    return model in COVARIANCE_TYPES and not fits_means_only(model)


def is_joint_gaussian(model: str) -> bool:
    """Whether this names a mixture whose likelihood is a Gaussian one of all continuous columns."""
    return model in COVARIANCE_TYPES and not COVARIANCE_TYPES[model].conditional


def _needs_plain_rows(model: str) -> bool:
    """Whether the mixture takes only complete rows of continuous columns."""
    return has_target(model) or fits_means_only(model)


def require_fitting_options(model: str, options: Mapping[str, Any]) -> None:
    """Refuse options that the mixture of this name cannot follow, before any data is read."""
    flag = f"--model {model}"
    if has_target(model) and options.get("target") is None:
        raise InputError(f"{flag} needs a response; name its column with --target")
    if options.get("target") is not None and not has_target(model):
        raise InputError("--target is for --model regression or experts; give one, or leave it out")
    if has_target(model) and options.get("pca"):
        raise InputError(f"--pca would mix the target into the regressors of {flag}; leave it out")
    if options.get("keep_missing") and _needs_plain_rows(model):
        raise InputError(f"{flag} needs complete rows; use --drop-missing, not --keep-missing")
