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
    family: Family
    parameters: Parameters
    threads: int
    _ready: dict[tuple[bool, bool], tuple[MixtureBase, Theta]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[Family, Parameters, int]]:
        """Compiled models suit one CPU, so they do not travel."""
        return Scorer, (self.family, self.parameters, self.threads)

    def __call__(
        self, rows: Data | WeightedData, responsibilities: bool = True, logs: bool = True
    ) -> tuple[Floats, Floats]:
        """(m, g) and (m,); empty if not asked for. A plain array has no gaps."""
        data = rows if isinstance(rows, WeightedData) else WeightedData(rows)
        out = (
            np.empty((data.n, len(self.parameters["weights"]))) if responsibilities else NO_ROWS,
            np.empty(data.n) if logs else NO_VALUES,
        )
        if data.n:
            if (key := (data.has_gaps, data.is_small)) not in self._ready:
                model = self.family.model(data, self.parameters, Use(self.threads, scoring=True))
                self._ready[key] = model, model.theta_of(self.parameters)
            model, theta = self._ready[key]
            model.score(theta, data, *out)
        return out

    def responsibilities(self, rows: Data | WeightedData) -> Floats:
        return self(rows, logs=False)[0]

    def log_densities(self, rows: Data | WeightedData) -> Floats:
        return self(rows, responsibilities=False)[1]

    def imputed(self, rows: Data) -> Floats:
        """With each missing cell replaced by the best guess, given the row's others."""
        responsibilities = self.responsibilities(WeightedData(rows, has_gaps=True))
        guesses = [
            term.imputed(self.parameters, rows[:, term.columns], responsibilities)
            for term in self.family.fittable_terms
        ]
        return np.where(np.isnan(rows), np.hstack(guesses), rows)
