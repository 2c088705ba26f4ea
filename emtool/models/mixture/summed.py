"""A mixture on rows in other processes. Only θ and sums are sent between them."""

from functools import partial

import numpy as np

from emtool.datasets.rows import Rows, WeightedData, nearby
from emtool.models.base import FullPass, Model, PassesOnly, Theta
from emtool.models.mixture.family import Family
from emtool.models.use import Use
from emtool.support.arrays import Floats, Parameters


def model_on(rows: Rows, family: Family, parameters: Parameters, use: Use) -> Model:
    """Build the family's model on these rows, whether they are in this process or elsewhere."""
    if isinstance(rows, WeightedData):
        return family.model(rows, parameters, use)
    return SummedModel(rows, family, parameters, use._replace(careful=True, cancel=None))


class SummedModel(PassesOnly):
    """A mixture whose full pass adds up the statistics of the rows' parts.

    The parts must agree on the statistic's coordinates. So they all use careful kernels, which
    choose their coordinates by the start's θ alone. `local` is the same model on a sample of the
    rows in this process, and it makes the M-steps.
    """

    def __init__(self, rows: Rows, family: Family, start: Parameters, use: Use) -> None:
        super().__init__(rows.n)
        self._rows = rows
        self._sum_part = partial(_sum_part, family, start, use._replace(threads=1))
        self.local = family.model(nearby(rows), start, use)
        self.knows_natural = self.local.knows_natural
        local_pass = self.local.full_pass(self.local.theta_of(start))
        self._statistic_length = len(local_pass.s_bar)

    def T(self, s: Floats) -> Theta:
        return self.local.T(s)

    def theta_of(self, parameters: Parameters) -> Theta:
        return self.local.theta_of(parameters)

    def keeps_digits(self, parameters: Parameters) -> bool:
        return self.local.keeps_digits(parameters)

    def rounding(self, parameters: Parameters) -> float:
        return self.local.rounding(parameters)

    def natural(self, theta: Theta, s: Floats) -> Floats:
        return self.local.natural(theta, s)

    def on_sample(self, sample: WeightedData) -> Model:
        return self.local.on_sample(sample)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        sums = self._rows.sum(partial(self._sum_part, theta.parameters))
        means = sums / self._rows.total
        log_likelihood = float(means[0])
        s_bar = np.zeros(self._statistic_length)
        s_bar[self.local.places] = means[1:]
        return FullPass(s_bar, lambda: log_likelihood)


def _sum_part(
    family: Family, start: Parameters, use: Use, parameters: Parameters, part: WeightedData
) -> Floats:
    """Return one part's weighted sum of log-densities, followed by that of its rows' statistics.

    The statistic's padding is left out, as it depends on the CPU.
    """
    model = family.model(part, start, use)
    s_bar, neg_w = model.full_pass(model.theta_of(parameters))
    return part.total * np.append(neg_w(), s_bar[model.places])
