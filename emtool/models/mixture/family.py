"""A family of mixtures: weights, and a term for each group of columns."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import InputError, OutsideDomain
from emtool.kernels.segments import BLOCK, segments_per_wave
from emtool.models.mixture.entries import are_weights, numeric_entry
from emtool.models.mixture.model import MixtureBase, MixtureModel
from emtool.models.mixture.term import ParameterCounts, Term, Use
from emtool.support.arrays import Data, Floats, Indices, Parameters

MASS_FLOOR = 1e-20
"""Fits add it to each mass, so that a component that loses all its rows stays valid."""


@dataclass(frozen=True)
class Family:
    terms: tuple[Term, ...]
    """In the order of their columns. Only the first may have variants."""
    mass_floor: float = 0.0

    @property
    def name(self) -> str:
        return " + ".join(term.name for term in self.terms)

    @property
    def variant(self) -> str:
        return " + ".join(term.variant for term in self.terms)

    @property
    def has_target(self) -> bool:
        return self.terms[0].has_target

    def led_by(self, term: Term) -> "Family":
        """With this variant of its first term."""
        return replace(self, terms=(term, *self.terms[1:]))

    def _gathered(self, weights: Floats, own: Callable[[Term], Parameters]) -> Parameters:
        parts = (own(term).items() for term in self.terms)
        return {"weights": weights} | {key: values for part in parts for key, values in part}

    def model(self, data: WeightedData, parameters: Parameters, use: Use) -> MixtureBase:
        """The fastest that computes θ and its surroundings faithfully."""
        use = use._replace(alone=len(self.terms) == 1)
        own = use.alone and self.terms[0].model_alone(data, parameters, use)
        return own or MixtureModel(self, data, parameters, use)

    def working_bytes(self, g: int, careful: bool) -> int:
        """An upper estimate of a run's memory, beside the data and any per-row store."""
        size = self.statistic_size(g, careful)
        width = sum(term.width for term in self.terms)
        return 8 * ((2 * segments_per_wave(size) + 16) * size + 8 * BLOCK * (g + width))

    def statistic_size(self, g: int, careful: bool) -> int:
        return g + sum(term.statistic_size(g, careful) for term in self.terms)

    def random_start(self, data: Data, g: int, kind: str, seed: int) -> Parameters:
        rng = np.random.default_rng(seed)
        weights = np.full(g, 1 / g)
        return self._gathered(weights, lambda x: x.random_start(data[:, x.columns], g, kind, rng))

    def identical_components(self, data: WeightedData, g: int) -> Parameters:
        return self._gathered(np.full(g, 1 / g), lambda term: term.identical_components(data, g))

    def start_from(self, data: WeightedData, responsibilities: Floats, threads: int) -> Parameters:
        """The M-step for given responsibilities, (n, g)."""
        if not (data.is_small or data.has_gaps):
            with suppress(OutsideDomain):  # which cancellation alone can bring about
                parameters = self.identical_components(data, responsibilities.shape[1])
                model = self.model(data, parameters, Use(threads))
                parameters = model.maximised(responsibilities)
                if model.keeps_digits(parameters):
                    return parameters
                model = self.model(data, parameters, Use(threads, careful=True))
                return model.maximised(responsibilities)
        return MixtureModel.batch_em(self, data, responsibilities, 0.0, 0).theta.parameters

    def checked(self, document: Mapping[str, Any], source: str) -> Parameters:
        """A valid θ from a file's entries, or an InputError that says why there is none."""
        weights = numeric_entry(document, "weights", source)
        if not are_weights(weights):
            raise InputError(
                f"{source}: 'weights' must be a list of positive numbers that sum to 1"
            )
        return self._gathered(weights, lambda term: term.checked(document, len(weights), source))

    def require_valid(self, parameters: Parameters) -> None:
        if not are_weights(parameters["weights"]):
            raise OutsideDomain("the weights are not positive numbers that sum to 1")
        for term in self.terms:
            term.require_valid(parameters)

    def public(self, parameters: Parameters) -> Parameters:
        """θ as files hold it."""
        for term in self.terms:
            parameters = term.public(parameters)
        return parameters

    def selected(self, parameters: Parameters, components: Indices) -> Parameters:
        """These components, in this order."""
        weights = parameters["weights"][components]
        if len(weights) < len(parameters["weights"]):
            weights = weights / weights.sum()
        return self._gathered(weights, lambda term: term.selected(parameters, components))

    def n_parameters(self, weights: Floats, rows: float) -> ParameterCounts:
        each = [
            ParameterCounts(len(weights) - 1),
            *(term.n_parameters(weights, rows) for term in self.terms),
        ]
        return ParameterCounts(*map(sum, zip(*each, strict=True)))

    def guarded(self, data: WeightedData, reg_covar: float) -> "Family":
        return Family(tuple(term.guarded(data, reg_covar) for term in self.terms), MASS_FLOOR)
