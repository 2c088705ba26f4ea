"""The Gaussian statistic and the M-step's arrays, as Python sees them."""

import numpy as np

from emtool.kernels.simd import padded
from emtool.models.gaussian.covariance import (
    MATRICES,
    SHARED,
    VARIANCES,
    CovarianceType,
    product_indices,
)
from emtool.models.gaussian.m_step import Estimates, Form
from emtool.models.gaussian.safeguards import Safeguards
from emtool.support.arrays import Floats, Indices, Parameters, aligned_zeros

# A variance keeps nine digits while the squared distance from its mean to the origin is at most
# this many times as large.
_MOST_SQUARED_SHIFT = 1e7


class Moments:
    """Lays out the statistic as m_step.py says, and holds the M-step's `form` and `estimates`.

    Subclasses add an E-step. Most methods are those of a `Binding`.
    """

    def __init__(
        self,
        kind: CovarianceType,
        guards: Safeguards,
        origins: Floats,
        total_rows: float,
        layout: int | None = None,
        least_height: int = 0,
    ) -> None:
        """Lay out moments about `origins`, (g, p), in a table of at least `least_height` rows.

        `layout` says which products the statistic has. By default it has all that the type uses.
        """
        g, p = origins.shape
        self.kind = kind
        self.g = g
        self.p = p
        self._origins = origins
        self.form = _new_form(kind, guards, g, p, total_rows)
        self.estimates = _new_estimates(self.form, origins)

        if layout is None:
            layout = MATRICES if self.form.matrices else VARIANCES
        self.layout = layout
        self.n_products = {SHARED: 0, MATRICES: p * (p + 1) // 2, VARIANCES: p}[layout]

        height = max(g, least_height)
        width = self.form.products_at
        if self.n_products:
            # The kernel for squares also squares the constant feature, so it needs p + 1 places.
            width += padded(max(self.n_products, p + 1))
        self.shape = (height, width)
        self.size = height * width

    def rounding(self, parameters: Parameters) -> float:
        deviations = np.sqrt(self.kind.variances(parameters))
        return float(np.max(np.spacing(np.abs(parameters["means"])) / deviations))

    def set_estimates(self, parameters: Parameters) -> None:
        """Copy the means and covariances into the M-step's arrays."""
        p = self.p
        estimates = self.estimates
        estimates.shifts[:, :p] = parameters["means"] - estimates.origins[:, :p]
        count, height = estimates.covariances.shape[:2]
        estimates.covariances[..., :p] = parameters["covariances"].reshape(count, height, -1)

    def unpack(self, theta: Floats) -> Parameters:
        """Read the means and covariances of the last M-step from its arrays, and not from θ."""
        p = self.p
        estimates = self.estimates
        means = estimates.origins[:, :p] + estimates.shifts[:, :p]
        stored = estimates.covariances[..., :p]
        if self.form.matrices:  # Mirror the upper triangles.
            covariances = np.where(np.tri(p, dtype=bool), stored.mT, stored)
        else:
            covariances = stored[:, 0].copy()
        return {"means": means, "covariances": self.kind.shaped(covariances)}

    def keeps_digits(self, parameters: Parameters) -> bool:
        squared_shifts = np.square(parameters["means"] - self._origins)
        return bool((squared_shifts <= _MOST_SQUARED_SHIFT * self.kind.variances(parameters)).all())

    def _lay_out(
        self, masses: Floats | float, first: Floats | float, second: Floats | float
    ) -> Floats:
        """Make a flat statistic of masses (g,), first moments (g, p) and second (g, n_products)."""
        g = self.g
        p = self.p
        products_at = self.form.products_at
        table = np.zeros(self.shape)
        table[:g, :p] = first
        table[:g, p] = masses
        table[:g, products_at : products_at + self.n_products] = second
        return table.ravel()

    @property
    def places(self) -> Indices:
        return np.flatnonzero(self._lay_out(1.0, 1.0, 1.0))

    def statistic_behind(self, parameters: Parameters) -> Floats | None:
        """Find an s with T(s) = θ, or return None if the statistic has no products.

        The floors are taken off, since T adds them. Pooling is not undone, so T will do it again,
        which changes all but a shared covariance.
        """
        if not self.n_products:
            return None
        weights = parameters["weights"]
        shifts = parameters["means"] - self._origins
        left, right = product_indices(self.layout, self.p)
        covariances = self.kind.per_component(parameters)
        if self.form.matrices:
            covariances = covariances[:, left, right]
        second = covariances - np.where(left == right, self.form.floors[left], 0.0)
        second += shifts[:, left] * shifts[:, right]
        return self._lay_out(weights, weights[:, None] * shifts, weights[:, None] * second)

    def to_paper(self, s: Floats) -> Floats:
        """Convert statistics along the last axis to the paper's moments, which are about zero.

        Each component's first moments come first. Then come each one's products, or the sum of
        those over the components if Σ is shared.
        """
        leading = s.shape[:-1]
        products_at = self.form.products_at
        table = s.reshape(*leading, *self.shape)[..., : self.g, :]
        masses = table[..., self.p]
        first = table[..., : self.p]
        second = table[..., products_at : products_at + self.n_products]
        first, second = self._shift_moments(masses, first, second, self._origins)
        if self.form.shared:
            second = second.sum(axis=-2)
        return np.concatenate([first.reshape(*leading, -1), second.reshape(*leading, -1)], axis=-1)

    def from_paper(self, values: Floats, masses: Floats) -> Floats:
        """Undo `to_paper` for one statistic with these masses, (g,)."""
        n_first = self.g * self.p
        first = values[:n_first].reshape(self.g, -1)
        products = values[n_first:]
        second = np.zeros((self.g, self.n_products))
        # If Σ is shared, T needs only the products' sum, so the first component gets all of it.
        second.ravel()[: len(products)] = products
        first, second = self._shift_moments(masses, first, second, -self._origins)
        return self._lay_out(masses, first, second)

    def _shift_moments(
        self, masses: Floats, first: Floats, second: Floats, shifts: Floats
    ) -> tuple[Floats, Floats]:
        """Find the first and second moments of y + shift from those of y. `shifts` is (g, p)."""
        left, right = product_indices(self.layout, self.p)
        moved = first + masses[..., None] * shifts
        second = second + shifts[:, left] * moved[..., right] + shifts[:, right] * first[..., left]
        return moved, second


def _new_form(kind: CovarianceType, guards: Safeguards, g: int, p: int, total_rows: float) -> Form:
    """Put the type and the safeguards into compiled code's form, with rows turned into masses."""
    rounding_variance = np.zeros(p) + guards.rounding_variance
    spare_rows = max(0.0, total_rows - g)  # beyond one for each mean
    correlation = 1.0
    if spare_rows < guards.correlated_rows:
        correlation = spare_rows / guards.correlated_rows
    return Form(
        g=g,
        p=p,
        products_at=padded(p + 1),
        matrices=kind.layout != VARIANCES,
        shared=kind.layout == SHARED,
        isotropic=kind.isotropic,
        means_only=kind.means_only,
        conditional=kind.conditional,
        stable=guards.stable,
        mass_floor=float(guards.mass_floor),
        relative_floor=float(guards.relative_floor),
        pooled_mass=guards.pooled_rows / total_rows,
        least_mass=guards.least_rows / total_rows,
        correlation=correlation,
        floors=rounding_variance + guards.variance_floor,
        rounding_variance=rounding_variance,
    )


def _new_estimates(form: Form, origins: Floats) -> Estimates:
    """Allocate the M-step's arrays, and copy in the origins, (g, p)."""
    g = form.g
    p = form.p
    width = padded(p)
    # The pooled covariance follows the components' own, unless it is the one that they share.
    n_covariances = 1 if form.shared else g + 1
    height = p if form.matrices else 1
    covariances = aligned_zeros(n_covariances, height, width)
    padded_origins, shifts = aligned_zeros(2, g, width)
    padded_origins[:, :p] = origins
    empty = padded_origins[:0]
    return Estimates(
        origins=padded_origins,
        shifts=shifts,
        covariances=covariances[:g],
        pooled=covariances[-1],
        data_moment=empty,
        data_mean=empty,
    )
