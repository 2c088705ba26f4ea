"""Departures from the paper's T."""

from dataclasses import dataclass

from emtool.support.arrays import Floats


@dataclass(frozen=True)
class Safeguards:
    """Changes to the M-step that keep a component from collapsing. By default there are none."""

    variance_floor: Floats | float = 0.0
    """This amount is added to each variance. It is one number, or one for each column."""
    rounding_variance: Floats | float = 0.0
    """The variance of noise that each cell is taken to carry.

    It is added to the variances, and the likelihood is the mean over that noise. A component then
    gains nothing by sitting on one value.
    """
    relative_floor: float = 0.0
    """This share of each variance is added to it, so that dependent columns can be factorised."""
    mass_floor: float = 0.0
    """This share of all the rows is added to each component's mass."""
    pooled_rows: float = 0.0
    """Each covariance is averaged with this many rows of the pooled covariance."""
    least_rows: float = 0.0
    """A component with fewer rows than this borrows the rest from the pooled covariance."""
    correlated_rows: float = 0.0
    """With fewer rows than this beyond one for each mean, correlations shrink in proportion."""
    stable: bool = False
    """If set, the tied M-step does not depend on the origin, and no variance rounds below zero."""


AS_IN_THE_PAPER = Safeguards()
