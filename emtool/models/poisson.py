"""Columns of counts, independent and Poisson given the component."""

from math import lgamma
from typing import Any, NamedTuple

import numpy as np

from emtool.kernels.jit import compiled_methods
from emtool.models.mixture.exponential_family import ExponentialFamily
from emtool.support.arrays import Data, Floats


@compiled_methods
class PoissonLaw(NamedTuple):
    """ln p(y) = y ln λ − λ − ln y!."""

    log_factorials: Floats  # of the small counts, as a table is faster than lgamma

    def log_base(self, y: float) -> float:
        if y < len(self.log_factorials):
            return -self.log_factorials[int(y)]
        return -lgamma(y + 1.0)

    def natural_form(self, mean: Any) -> tuple[Any, Any]:
        return np.log(mean), mean


class Poisson(ExponentialFamily):
    """The term of --counts. θ is `rates`, (g, columns)."""

    name = "poisson"
    key = "rates"
    law = PoissonLaw(np.array([lgamma(count + 1) for count in range(1024)]))

    def mean_of(self, eta: Floats, log_partition: Floats) -> Floats:
        return log_partition

    def variance(self, means: Floats) -> Floats:
        return means

    def units(self, cells: Data) -> Floats:
        """Counts have a unit of their own."""
        return np.ones(self.width)

    def coordinates(self, cells: Data) -> Data:
        """Anscombe's transform, which gives every rate about the same variance."""
        return 2 * np.sqrt(cells + 3 / 8)
