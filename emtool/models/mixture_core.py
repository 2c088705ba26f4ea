"""The compiled core of every Gaussian mixture. One type, so each algorithm compiles once."""

from typing import NamedTuple

from emtool.kernels import e_step
from emtool.kernels.blocks import Block, Features
from emtool.kernels.jit import compiled_methods, kernel
from emtool.kernels.prefetch import enqueue_rows
from emtool.models.base import BAD_COVARIANCE, BAD_MASS, CE_COUNT, IN_DOMAIN, M_STEPS
from emtool.models.families.diagonal import diagonal_coefficients, diagonal_covariances
from emtool.models.families.family import MATRICES, VARIANCES
from emtool.models.families.full import full_coefficients, full_covariances
from emtool.models.families.regression import regression_coefficients
from emtool.models.families.tied import tied_coefficients, tied_covariances
from emtool.models.moments import Moments, update_means, update_weights
from emtool.support.arrays import Floats, Indices


class Kind(NamedTuple):
    """The attributes of a `Family`."""

    layout: int
    isotropic: bool
    means_only: bool
    conditional: bool


@kernel
def coefficients(kind: Kind, moments: Moments, theta: Floats, products_at: int) -> int:
    """theta ← the coefficients of the logits for the parameters in `moments`."""
    if kind.conditional:
        definite = regression_coefficients(moments, theta, products_at)
    elif kind.layout == MATRICES:
        definite = full_coefficients(moments, theta, products_at)
    elif kind.layout == VARIANCES:
        definite = diagonal_coefficients(moments, theta, products_at)
    else:
        definite = tied_coefficients(moments, theta)
    return IN_DOMAIN if definite else BAD_COVARIANCE


@kernel
def maximise(kind: Kind, moments: Moments, theta: Floats, s: Floats, products_at: int) -> int:
    """moments, theta ← T(s)."""
    if not update_means(moments, s):
        return BAD_MASS
    if not kind.means_only:
        update_weights(moments)
        if kind.layout == MATRICES:
            full_covariances(moments, s, products_at)
        elif kind.layout == VARIANCES:
            diagonal_covariances(moments, s, products_at, kind.isotropic)
        else:
            tied_covariances(moments, s)
    return coefficients(kind, moments, theta, products_at)


@compiled_methods
class MixtureCore(NamedTuple):
    """Implements `Core`. A row's code is its g responsibilities."""

    kind: Kind
    shape: tuple[int, int]  # of a statistic and of θ, which algorithms hold flat
    products_at: int  # the first column of the features z·z
    features: Features
    block: Block
    moments: Moments
    counts: Indices

    def m_step(self, theta: Floats, s: Floats) -> int:
        self.counts[M_STEPS] += 1
        theta_rows, s_rows = theta.reshape(self.shape), s.reshape(self.shape)
        return maximise(self.kind, self.moments, theta_rows, s_rows, self.products_at)

    def add_s_bar(self, out: Floats, theta: Floats, batch: Indices) -> None:
        self.counts[CE_COUNT] += len(batch)
        out_rows, theta_rows = out.reshape(self.shape), theta.reshape(self.shape)
        e_step.add_mean(self.features, self.block, out_rows, theta_rows, batch)

    def add_s_bar_change(self, out: Floats, theta: Floats, earlier: Floats, batch: Indices) -> None:
        self.counts[CE_COUNT] += 2 * len(batch)
        new, old = theta.reshape(self.shape), earlier.reshape(self.shape)
        e_step.add_mean_change(self.features, self.block, out.reshape(self.shape), new, old, batch)

    def expect_rows(self, out: Floats, theta: Floats, batch: Indices) -> None:
        self.counts[CE_COUNT] += len(batch)
        e_step.posteriors(self.features, self.block, out, theta.reshape(self.shape), batch)

    def add_rows(self, out: Floats, weight: float, codes: Floats, batch: Indices) -> None:
        out_rows = out.reshape(self.shape)
        e_step.add_weighted(self.features, self.block, out_rows, weight, codes, batch, True)

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        queue = self.block.prefetch_queue
        enqueue_rows(queue, self.features.single, batch)
        enqueue_rows(queue, self.features.double, batch)
        enqueue_rows(queue, stored, batch)
