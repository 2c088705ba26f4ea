"""Responsibilities and log-densities under one θ, for any rows."""

from dataclasses import dataclass, field

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.models.base import Theta
from emtool.models.mixture.base import MixtureBase
from emtool.models.mixture.family import Family
from emtool.models.use import Use
from emtool.support.arrays import NO_ROWS, NO_VALUES, Data, Floats, Parameters


@dataclass
class Scorer:
    """Scores rows under one mixture. It keeps the models that it builds, for later calls."""

    family: Family
    parameters: Parameters
    threads: int
    _models: dict[tuple[bool, bool], tuple[MixtureBase, Theta]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[Family, Parameters, int]]:
        """Leave the models out of a pickle, as they suit only this machine's CPU."""
        return Scorer, (self.family, self.parameters, self.threads)

    def __call__(
        self, rows: Data | WeightedData, responsibilities: bool = True, logs: bool = True
    ) -> tuple[Floats, Floats]:
        """Return the responsibilities, (m, g), and the log-densities, (m,), of m rows.

        Either is empty if it is not asked for. A plain array of rows must have no gaps.
        """
        data = rows if isinstance(rows, WeightedData) else WeightedData(rows)
        g = len(self.parameters["weights"])
        by_component = np.empty((data.n, g)) if responsibilities else NO_ROWS
        log_densities = np.empty(data.n) if logs else NO_VALUES
        if data.n:
            model, theta = self._model_for(data)
            model.score(theta, data, by_component, log_densities)
        return by_component, log_densities

    def _model_for(self, data: WeightedData) -> tuple[MixtureBase, Theta]:
        """Return a model whose kernels suit these rows, and θ as that model packs it."""
        key = (data.has_gaps, data.is_small)
        if key not in self._models:
            model = self.family.model(data, self.parameters, Use(self.threads, scoring=True))
            self._models[key] = model, model.theta_of(self.parameters)
        return self._models[key]

    def responsibilities(self, rows: Data | WeightedData) -> Floats:
        responsibilities, _ = self(rows, logs=False)
        return responsibilities

    def log_densities(self, rows: Data | WeightedData) -> Floats:
        _, log_densities = self(rows, responsibilities=False)
        return log_densities

    def imputed(self, rows: Data) -> Floats:
        """Replace each missing cell of the rows, (m, p), by the best guess given its row."""
        responsibilities = self.responsibilities(WeightedData(rows, has_gaps=True))
        guesses = [
            term.imputed(self.parameters, rows[:, term.columns], responsibilities)
            for term in self.family.fittable_terms
        ]
        return np.where(np.isnan(rows), np.hstack(guesses), rows)
