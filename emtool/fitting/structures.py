"""The covariance structures that `fit` chooses among, and the criteria by which it chooses."""

from math import log
from typing import NamedTuple

import numpy as np

from emtool.fitting.resolution import Resolution
from emtool.models.families import FAMILIES
from emtool.models.families.family import VARIANCES
from emtool.models.safeguards import Safeguards
from emtool.support.arrays import Floats

MASS_FLOOR, RELATIVE_FLOOR = 1e-20, 1e-13
_LARGE_TABLE = 2000


class Structure(NamedTuple):
    family: str
    pooling: int = 0
    """Each covariance is averaged with this many times p rows of the pooled one."""

    @property
    def name(self) -> str:
        return f"full, shrunk {self.pooling}p" if self.pooling else self.family

    def guards(self, resolution: Resolution, reg_covar: float, rows: float, g: int) -> Safeguards:
        family, p = FAMILIES[self.family], len(resolution.blur)
        blur, floors = resolution.blur.copy(), np.full(p, reg_covar)
        if family.has_target:  # noise in the regressors would flatten the slopes
            floors[:-1] += 1e-6 * blur[:-1] if family.conditional else 1e-3 * blur[:-1]
            blur[:-1] = 0.0
        # With few rows even the pooled covariance is singular, and leans on its diagonal.
        scarce = family.layout != VARIANCES and rows - g < 1.5 * p and not family.has_target
        return Safeguards(
            floors,
            MASS_FLOOR,
            shift_invariant=True,
            blur=blur,
            relative_floor=RELATIVE_FLOOR,
            pooling=self.pooling * p / rows,
            least_mass=family.least_rows(p) / rows,
            correlation=max(0.0, rows - g) / (1.5 * p) if scarce else 1.0,
        )

    def counts(self, weights: Floats, p: int, rows: float) -> "Counts":
        g, family = len(weights), FAMILIES[self.family]
        located = g - 1 + g * p
        if not self.pooling:
            return Counts(located, family.free_parameters(g, p) - located, 0.0)
        own, triangle = weights * rows / (weights * rows + self.pooling * p), p * (p + 1) / 2
        return Counts(located, triangle, triangle * float(own @ (1 - weights)))


class Counts(NamedTuple):
    """A mixture's parameters."""

    located: float  # weights and means
    free: float  # of covariances
    shrunk: float  # of covariances that are drawn to the pooled one; an effective number


FULL, TIED = Structure("full"), Structure("tied")
LOOSE, SHRUNK, TIGHT = (Structure("full", pooling) for pooling in (1, 3, 6))
DIAGONAL, SPHERICAL = Structure("diag"), Structure("spherical")


def criterion_of(
    name: str, rows: float, log_likelihood: float, doubt: float, counts: Counts
) -> float:
    """Lower is better. `doubt` is the mean of −ln(a row's largest responsibility)."""
    bic = log(rows) * sum(counts)
    # BIC's price for shrunk covariances hides real groups, and on small tables its price for means
    # lets chance make some. On large ones it buys a component for every departure from a Gaussian,
    # unless overlap costs something.
    blend = bic + counts.located - log(rows) * counts.shrunk / 2
    blend += rows * doubt * rows / (rows + _LARGE_TABLE)
    penalty = {"aic": 2 * sum(counts), "bic": bic, "icl": bic + 2 * rows * doubt, "blend": blend}
    return penalty[name] - 2 * rows * log_likelihood
