"""A term on given data: its kernels, and how they lay out θ and the statistic."""

from abc import ABC, abstractmethod

import numpy as np

from emtool.models.mixture.core import TermKernels
from emtool.support.arrays import Data, Floats, Indices, Parameters


class Binding(ABC):
    """A term for g components on given data.

    Its methods get only the term's own part of θ and of the statistic, as flat arrays.
    """

    theta_size: int
    size: int
    """The length of its part of the statistic. Both sizes are padded to whole vectors."""
    linear = True
    """Whether a row's statistic is fixed by its responsibilities. See `MixtureCore.linear`."""
    knows_natural = True
    """Whether `natural` gives φ."""
    rows_at_once = 64
    touched = 1.0
    """About what share of its statistic one row works on."""
    by_gaps = False
    """Whether a pass is faster if rows with the same gaps come together."""

    @property
    @abstractmethod
    def places(self) -> Indices:
        """The entries of its statistic that are no padding."""

    @abstractmethod
    def new_kernels(self) -> TermKernels:
        """The compiled code, with scratch space for one thread."""

    @abstractmethod
    def pack(self, parameters: Parameters, theta: Floats) -> None:
        """Fill in its part of θ, or raise OutsideDomain."""

    @abstractmethod
    def unpack(self, theta: Floats) -> Parameters:
        """Its parameters, just after the M-step that gave this θ."""

    def natural(self, parameters: Parameters, theta: Floats, s: Floats) -> Floats:
        """Its part of `Model.natural`. Most terms hold φ in θ, laid out like their statistic."""
        return theta

    def statistic_behind(self, parameters: Parameters) -> Floats | None:
        """Its part of an s with T(s) = θ, if one is known."""
        return None

    def to_paper(self, s: Floats) -> Floats:
        """Its statistic in the paper's coordinates, along the last axis."""
        return s[..., self.places]

    def from_paper(self, values: Floats, masses: Floats) -> Floats:
        """The inverse of `to_paper`. `masses`, (g,), is the head of the whole statistic."""
        s = np.zeros(self.size)
        s[self.places] = values
        return s

    def rounding(self, parameters: Parameters) -> float:
        """Its part of `Model.rounding`."""
        return 0.0

    def keeps_digits(self, parameters: Parameters) -> bool:
        """False if θ has moved to where a binding made for it would be more accurate."""
        return True

    def outside_logits(self, parameters: Parameters, rows: Data | None) -> Floats | float:
        """Any part of the log-density that all components share, and the kernels leave out.

        It is given for each of `rows`, or as its mean over the data if `rows` is None.
        """
        return 0.0

    def require_sound(self) -> None:  # noqa: B027
        """Raise any error that its kernels have met, as they cannot raise it themselves."""
