"""The Gaussian statistic and the M-step's arrays, as Python sees them."""

import numpy as np

from emtool.kernels.simd import padded
from emtool.models.gaussian.covariance import MATRICES, SHARED, VARIANCES, CovarianceType, pairs
from emtool.models.gaussian.m_step import Estimates, Form
from emtool.models.gaussian.safeguards import Safeguards
from emtool.support.arrays import Floats, Indices, Parameters, aligned_zeros

# A variance keeps nine digits while the mean is this many variances, squared, from its origin.
_FAR = 1e7


class Moments:
    """m_step.py gives the layout. Subclasses add an E-step."""

    def __init__(
        self,
        kind: CovarianceType,
        guards: Safeguards,
        origins: Floats,
        rows: float,
        layout: int | None = None,
        height: int = 0,
    ) -> None:
        """`layout` says which products the statistic has; by default, all that the type uses."""
        (g, p) = origins.shape
        width = padded(origins.shape[1])
        matrices = kind.layout != VARIANCES
        shared = kind.layout == SHARED
        self.kind = kind
        self.g = g
        self.p = p
        self._origins = origins
        self.layout = (MATRICES if matrices else VARIANCES) if layout is None else layout
        self.products = (0, p * (p + 1) // 2, p)[self.layout]
        extra = padded(max(self.products, p + 1)) if self.products else 0
        self.shape = max(g, height), padded(p + 1) + extra
        self.size = self.shape[0] * self.shape[1]
        rounding = np.zeros(p) + guards.rounding_variance
        spare_rows = max(0.0, rows - g)
        self.form = Form(
            g,
            p,
            padded(p + 1),
            matrices,
            shared,
            kind.isotropic,
            kind.means_only,
            kind.conditional,
            guards.stable,
            float(guards.mass_floor),
            float(guards.relative_floor),
            guards.pooled_rows / rows,
            guards.least_rows / rows,
            spare_rows / guards.correlated_rows if spare_rows < guards.correlated_rows else 1.0,
            rounding + guards.variance_floor,
            rounding,
        )
        each = aligned_zeros(1 if shared else g + 1, p if matrices else 1, width)
        points, shifts = aligned_zeros(2, g, width)
        points[:, :p] = origins
        self.estimates = Estimates(points, shifts, each[:g], each[-1], points[:0], points[:0])

    def set_estimates(self, parameters: Parameters) -> None:
        origins, shifts, covariances = (x[..., : self.p] for x in self.estimates[:3])
        shifts[:] = parameters["means"] - origins
        covariances[:] = parameters["covariances"].reshape(*covariances.shape[:2], -1)

    def unpack(self, theta: Floats) -> Parameters:
        origins, shifts, covariances = (x[..., : self.p] for x in self.estimates[:3])
        if self.form.matrices:
            covariances = np.where(np.tri(self.p, dtype=bool), covariances.mT, covariances)
        else:
            covariances = covariances[:, 0].copy()
        return {"means": origins + shifts, "covariances": self.kind.shaped(covariances)}

    def keeps_digits(self, parameters: Parameters) -> bool:
        moves = np.square(parameters["means"] - self._origins)
        return bool((moves <= _FAR * self.kind.variances(parameters)).all())

    def laid_out(self, masses: Floats, first: Floats, second: Floats) -> Floats:
        rows = np.zeros(self.shape)
        g = self.g
        p = self.p
        at = self.form.products_at
        rows[:g, :p] = first
        rows[:g, p] = masses
        rows[:g, at : at + self.products] = second
        return rows.ravel()

    @property
    def places(self) -> Indices:
        return np.flatnonzero(self.laid_out(*np.ones(3)))

    def statistic_behind(self, parameters: Parameters) -> Floats | None:
        """Pooling, other than that of a shared covariance, will be done again."""
        if not self.products:
            return None
        weights = parameters["weights"][:, None]
        means = parameters["means"] - self._origins
        (left, right) = pairs(self.layout, self.p)
        each = self.kind.per_component(parameters)
        second = each[:, left, right] if self.form.matrices else each
        second = second - self.form.floors[left] * (left == right)
        second += means[:, left] * means[:, right]
        return self.laid_out(weights[:, 0], weights * means, weights * second)

    def to_paper(self, s: Floats) -> Floats:
        """Each component's first moments, then each one's products, or their sum if Σ is shared."""
        rows = s.reshape(*s.shape[:-1], *self.shape)[..., : self.g, :]
        second = rows[..., self.form.products_at :][..., : self.products]
        first, second = self._shifted(rows[..., self.p], rows[..., : self.p], second, self._origins)
        second = second.sum(axis=-2) if self.form.shared else second
        return np.concatenate([x.reshape(*s.shape[:-1], -1) for x in (first, second)], axis=-1)

    def from_paper(self, values: Floats, masses: Floats) -> Floats:
        first, products = np.split(values, [self.g * self.p])
        second = np.zeros((self.g, self.products))
        second.ravel()[: len(products)] = products  # if Σ is shared, T needs only their sum
        moved = self._shifted(masses, first.reshape(self.g, -1), second, -self._origins)
        return self.laid_out(masses, *moved)

    def _shifted(
        self, masses: Floats, first: Floats, second: Floats, shifts: Floats
    ) -> tuple[Floats, Floats]:
        """The moments of y + shift from those of y."""
        (left, right) = pairs(self.layout, self.p)
        moved = first + masses[..., None] * shifts
        second = second + shifts[:, left] * moved[..., right] + shifts[:, right] * first[..., left]
        return moved, second
