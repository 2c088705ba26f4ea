"""A family of mixtures: weights, and a term for each group of columns."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError, OutsideDomain
from emtool.kernels.segments import BLOCK, segments_per_wave
from emtool.models.kind import ModelKind
from emtool.models.labels import TOO_FEW_ROWS, Label, noted, plain_labels
from emtool.models.mixture.base import MixtureBase
from emtool.models.mixture.entries import are_weights, numeric_entry
from emtool.models.mixture.model import MixtureModel
from emtool.models.mixture.single_call import BatchFit, fit_in_one_call
from emtool.models.mixture.term import FittableTerm, ParameterCounts, Term
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters

MASS_FLOOR = 1e-20
"""Fits add it to each mass, so that a component that loses all its rows stays valid."""

_LEAST_ROWS_FOR_ERRORS = 5
"""Fewer rows say too little about their own spread to give a component standard errors."""


@dataclass(frozen=True)
class Family(ModelKind):
    """Mixtures whose terms are independent given the component. θ holds `weights` and theirs."""

    is_random = False

    terms: tuple[Term, ...]
    """In the order of their columns."""
    mass_floor: float = 0.0

    def __post_init__(self) -> None:
        names = ["weights", *(name for term in self.terms for name in term.parameter_names)]
        if len(set(names)) < len(names):
            raise TypeError(f"the terms of {self.name} would overwrite each other in θ: {names}")

    @property
    def name(self) -> str:
        return " + ".join(term.name for term in self.terms)

    @property
    def variant(self) -> str:
        return " + ".join(term.variant for term in self.terms)

    @property
    def has_target(self) -> bool:
        return any(term.has_target for term in self.terms)

    def replacing(self, old: Term, new: Term) -> "Family":
        """With another term in place of one. If its width differs, the later terms move."""
        terms = []
        for term in self.terms:
            if term is old:
                terms.append(new)
            elif term.first > old.first and new.width != old.width:
                terms.append(replace(term, first=term.first + new.width - old.width))
            else:
                terms.append(term)
        return replace(self, terms=tuple(terms))

    def model(self, data: WeightedData, parameters: Parameters, use: Use) -> MixtureBase:
        """The fastest model that keeps enough digits at these parameters and near them."""
        use = use._replace(alone=len(self.terms) == 1)
        if use.alone:
            (only_term,) = self.terms
            if faster := only_term.model_alone(data, parameters, use):
                return faster
        return MixtureModel(self.terms, self.mass_floor, data, parameters, use)

    def working_bytes(self, g: int, careful: bool) -> int:
        size = self.statistic_size(g, careful)
        width = sum(term.width for term in self.terms)
        statistics = (2 * segments_per_wave(size) + 16) * size
        blocks_of_rows = 8 * BLOCK * (g + width)
        return 8 * (statistics + blocks_of_rows)

    def statistic_size(self, g: int, careful: bool) -> int:
        return g + sum(term.statistic_size(g, careful) for term in self.terms)

    def random_start(self, data: Data, g: int, kind: str, seed: int) -> Parameters:
        rng = np.random.default_rng(seed)
        parts = (term.random_start(data[:, term.columns], g, kind, rng) for term in self.terms)
        return _joined(np.full(g, 1 / g), parts)

    def checked(self, document: Mapping[str, Any], source: str) -> Parameters:
        weights = numeric_entry(document, "weights", source)
        if not are_weights(weights):
            raise InputError(
                f"{source}: 'weights' must be a list of positive numbers that sum to 1"
            )
        parts = (term.checked(document, len(weights), source) for term in self.terms)
        return _joined(weights, parts)

    def components_in(self, parameters: Parameters) -> int:
        return len(parameters["weights"])

    def public(self, parameters: Parameters) -> Parameters:
        """θ as files hold it."""
        for term in self.terms:
            parameters = term.public(parameters)
        return parameters

    def labels(self, parameters: Parameters, names: Sequence[str], total: float) -> list[Label]:
        """Label the weights, and then each term's numbers."""
        labels = plain_labels("weights", parameters["weights"], len(parameters["weights"]))
        for term in self.terms:
            labels += term.labels(parameters, names[term.columns], total)
        is_small = parameters["weights"] * total < _LEAST_ROWS_FOR_ERRORS
        return [
            noted(label, TOO_FEW_ROWS, label.component is not None and is_small[label.component])
            for label in labels
        ]

    # The rest is for `fit` and `predict`.

    @property
    def fittable_terms(self) -> list[FittableTerm]:
        """All its terms. Only a user's compiled family is not fittable, and `fit` takes none."""
        fittable = [term for term in self.terms if isinstance(term, FittableTerm)]
        if len(fittable) < len(self.terms):
            raise TypeError(f"a term of {self.name} is no FittableTerm")
        return fittable

    def identical_components(self, data: WeightedData, g: int) -> Parameters:
        """A valid θ whose g components are all the same."""
        parts = (term.identical_components(data, g) for term in self.fittable_terms)
        return _joined(np.full(g, 1 / g), parts)

    def start_from(self, data: WeightedData, responsibilities: Floats, threads: int) -> Parameters:
        """The M-step for given responsibilities, (n, g)."""
        if not (data.is_small or data.has_gaps):
            # Cancellation alone can make the fast kernels fail. The careful ones below then decide.
            with suppress(OutsideDomain):
                parameters = self.identical_components(data, responsibilities.shape[1])
                model = self.model(data, parameters, Use(threads))
                parameters = model.maximised(responsibilities)
                if model.keeps_digits(parameters):
                    return parameters
                model = self.model(data, parameters, Use(threads, careful=True))
                return model.maximised(responsibilities)
        return self.batch_em(data, responsibilities, tol=0.0, most_passes=0).theta.parameters

    def batch_em(
        self,
        data: WeightedData,
        start: Parameters | Floats,
        tol: float,
        most_passes: int,
        by_row: bool = False,
    ) -> BatchFit:
        """Run batch EM on one thread and in one compiled call, which is fastest on few rows.

        `start` is θ, or responsibilities, (n, g). With `by_row`, the result holds each row's
        responsibilities and log-density.
        """
        responsibilities = None
        if not isinstance(start, dict):
            responsibilities = np.ascontiguousarray(start, float)
            start = self.identical_components(data, responsibilities.shape[1])
        use = Use(careful=True, single_call=True)
        model = MixtureModel(self.terms, self.mass_floor, data, start, use)
        return fit_in_one_call(model, start, responsibilities, tol, most_passes, by_row)

    def selected(self, parameters: Parameters, components: Indices) -> Parameters:
        """θ with only these components, in this order."""
        weights = parameters["weights"][components]
        if len(weights) < len(parameters["weights"]):
            weights = weights / weights.sum()
        parts = (term.selected(parameters, components) for term in self.fittable_terms)
        return _joined(weights, parts)

    def n_parameters(self, weights: Floats, rows: float) -> ParameterCounts:
        """How many free parameters a mixture with these weights has, on so many rows."""
        counts = [ParameterCounts(len(weights) - 1)]
        counts += [term.n_parameters(weights, rows) for term in self.fittable_terms]
        return ParameterCounts(
            located=sum(count.located for count in counts),
            free=sum(count.free for count in counts),
            shrunk=sum(count.shrunk for count in counts),
        )

    def guarded(self, data: WeightedData, reg_covar: float) -> "Family":
        """The same family, with safeguards against a degenerate component on this data."""
        terms = tuple(term.guarded(data, reg_covar) for term in self.fittable_terms)
        return Family(terms, MASS_FLOOR)


def _joined(weights: Floats, parts: Iterable[Parameters]) -> Parameters:
    """θ from the weights and each term's own parameters."""
    parameters = {"weights": weights}
    for part in parts:
        parameters |= part
    return parameters
