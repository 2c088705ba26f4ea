"""Departures from the paper's T."""

from dataclasses import dataclass

from emtool.support.arrays import Floats


@dataclass(frozen=True)
class Safeguards:
    """The default is none."""

    variance_floor: Floats | float = 0.0
    """It is added to each variance."""
    rounding_variance: Floats | float = 0.0
    """The variance of noise that each cell is taken to carry.

    It is added to the variances, and the likelihood is the mean over that noise. A component then
    gains nothing by sitting on one value.
    """
    relative_floor: float = 0.0
    """This share of each variance is added to it, so that dependent columns can be factorised."""
    mass_floor: float = 0.0
    """A share of all rows, which is added to each mass."""
    pooled_rows: float = 0.0
    """Each covariance is averaged with this many rows of the pooled covariance."""
    least_rows: float = 0.0
    """A component with fewer borrows the rest from the pooled covariance."""
    correlated_rows: float = 0.0
    """With fewer rows than this beyond one for each mean, correlations shrink in proportion."""
    stable: bool = False
    """The tied M-step does not depend on the origin, and rounding makes no variance negative."""


AS_IN_THE_PAPER = Safeguards()
