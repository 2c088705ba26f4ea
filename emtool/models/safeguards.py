"""Departures from the paper's T."""

from dataclasses import dataclass

from emtool.support.arrays import Floats


@dataclass(frozen=True)
class Safeguards:
    """The default is none. Masses are shares of all rows."""

    variance_floor: Floats | float = 0.0
    mass_floor: float = 0.0
    shift_invariant: bool = False
    """Apply the tied M-step to the centred data. See `tied_covariances`."""

    # `GaussianModel` takes `blur` for a plain floor, and ignores the rest.
    blur: Floats | float = 0.0
    """The variance of noise that each cell is taken to carry, such as its rounding.

    It is added to the variances, and the likelihood is the mean over that noise. A component then
    gains nothing by sitting on one value.
    """
    relative_floor: float = 0.0
    """This share of each variance is added to it, so that dependent columns can be factorised."""
    pooling: float = 0.0
    """Each covariance is averaged with this mass of the pooled covariance."""
    least_mass: float = 0.0
    """A lighter component borrows the difference from the pooled covariance."""
    correlation: float = 1.0
    """A factor on the covariances between columns."""


AS_IN_THE_PAPER = Safeguards()
