"""What `fit` and `predict` may ask of a mixture, beyond the two maps."""

from abc import abstractmethod

from emtool.datasets.rows import WeightedData
from emtool.models.base import Model, Theta
from emtool.support.arrays import Floats, Indices, Parameters


class MixtureBase(Model):
    """A model whose rows each come from one of g components."""

    @property
    @abstractmethod
    def places(self) -> Indices:
        """The entries of a statistic that are no padding. The padding depends on the CPU."""

    @abstractmethod
    def score(
        self, theta: Theta, data: WeightedData, responsibilities: Floats, log_densities: Floats
    ) -> None:
        """Fill in the responsibilities, (m, g), and the log-densities, (m,), of any m rows.

        An empty array is one that the caller does not want.
        """

    @abstractmethod
    def maximised(self, responsibilities: Floats) -> Parameters:
        """The M-step for given responsibilities, (n, g)."""
