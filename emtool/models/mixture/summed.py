"""A mixture on rows that lie elsewhere. Only θ and sums travel."""

from functools import partial

import numpy as np

from emtool.datasets.rows import Rows, WeightedData, nearby
from emtool.models.base import FullPass, Model, PassesOnly, Theta
from emtool.models.mixture.family import Family
from emtool.models.use import Use
from emtool.support.arrays import Floats, Parameters


def model_on(rows: Rows, family: Family, parameters: Parameters, use: Use) -> Model:
    if isinstance(rows, WeightedData):
        return family.model(rows, parameters, use)
    return SummedModel(rows, family, parameters, use._replace(careful=True, cancel=None))


class SummedModel(PassesOnly):
    """Careful kernels choose their coordinates by θ alone, so every part has the same."""

    def __init__(self, rows: Rows, family: Family, start: Parameters, use: Use) -> None:
        super().__init__(rows.n)
        self._rows = rows
        self._work = partial(_sums, family, start, use._replace(threads=1))
        self.local = family.model(nearby(rows), start, use)
        self._size = len(self.local.full_pass(self.local.theta_of(start)).s_bar)

    def T(self, s: Floats) -> Theta:
        return self.local.T(s)

    def theta_of(self, parameters: Parameters) -> Theta:
        return self.local.theta_of(parameters)

    def keeps_digits(self, parameters: Parameters) -> bool:
        return self.local.keeps_digits(parameters)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        means = self._rows.sum(partial(self._work, theta.parameters)) / self._rows.total
        s_bar = np.zeros(self._size)
        s_bar[self.local.places] = means[1:]
        return FullPass(s_bar, lambda: float(means[0]))


def _sums(
    family: Family, start: Parameters, use: Use, parameters: Parameters, part: WeightedData
) -> Floats:
    """Of the log-densities, and of the statistic without the padding that this CPU gives it."""
    model = family.model(part, start, use)
    s_bar, neg_w = model.full_pass(model.theta_of(parameters))
    return part.total * np.append(neg_w(), s_bar[model.places])
