"""The arrays of the centred kernels. Each has a column for each component, padded to vectors.

A statistic's rows are the mass, p first moments, and the second moments: a lower triangle row by
row, or p squares. θ's rows are the logit's constant, p means, p log-terms for missing cells, and

- for matrices, L⁻¹ of Σ = L D Lᵀ as a lower triangle with D⁻¹ on its diagonal, and then Σ⁻¹;
- for variances, their reciprocals.
"""

from typing import NamedTuple

import numpy as np

from emtool.kernels.jit import inlined
from emtool.kernels.simd import padded
from emtool.support.arrays import NO_ROWS, NO_VALUES, Data, Floats, Indices, aligned_zeros

GROUP = 4
"""Rows that are worked on together, so that each loaded coefficient serves four."""


@inlined
def triangle(i: int) -> int:
    return i * (i + 1) >> 1


class Rows(NamedTuple):
    single: Data  # see both_precisions
    double: Data
    weights: Floats  # empty if all are 1
    order: Indices  # of a full pass; empty for the file's order


class Form(NamedTuple):
    """The family, and departures from the paper's T. Masses are shares of all rows."""

    g: int
    p: int
    matrices: bool
    isotropic: bool
    conditional: bool
    gaps: bool
    floors: Floats  # (p,), added to each variance
    blur: Floats  # (p,), the part of the floors that is noise in the data, and costs likelihood
    relative_floor: float  # this share of each variance is added to it
    mass_floor: float
    pooling: float  # each covariance is averaged with this mass of the pooled one
    least_mass: float  # … or with as much as it takes to reach this
    correlation: float  # a factor on the covariances between columns

    @property
    def seconds(self) -> int:
        return triangle(self.p) if self.matrices else self.p

    def new_statistic(self) -> Floats:
        return aligned_zeros(1 + self.p + self.seconds, padded(self.g))

    @property
    def theta_shape(self) -> tuple[int, int]:
        inverse = self.seconds if self.gaps and self.matrices else 0
        return 1 + 2 * self.p + self.seconds + inverse, padded(self.g)


class Outputs(NamedTuple):
    """For each row, by its index. An empty one is not wanted."""

    posteriors: Floats = NO_ROWS  # (n, g)
    logs: Floats = NO_VALUES
    filled: Floats = NO_ROWS  # (n, p); receives the conditional mean of each missing cell


class Scratch(NamedTuple):
    """One thread's, for the E-step."""

    cells: Floats  # (GROUP, padded p): the rows, with 0 for a missing cell
    seen: Floats  # (2 · GROUP, padded p): 1 for an observed cell, and below, 1 for a missing one
    deviations: Floats  # (GROUP · p, G): row − mean
    shares: Floats  # (GROUP, G): logits, and then responsibilities
    sums: Floats  # a statistic about the means
    # The last GROUP patterns of gaps: their sizes and columns, and what a row needs of each.
    patterns: Indices  # (GROUP, 1 + p)
    conditionals: Floats  # (GROUP · (1 + triangle), G): a log-term, and the gaps' covariance
    slots: Indices  # which of those each row of the group has, and then the latest
    spare: Floats  # (2 · triangle + p, G)

    @classmethod
    def of(cls, form: Form) -> "Scratch":
        p, width = form.p, padded(form.g)
        room = triangle(p) if form.gaps and form.matrices else 0
        return cls(
            aligned_zeros(GROUP, padded(p)),
            aligned_zeros(2 * GROUP, padded(p)),
            aligned_zeros(GROUP * p, width),
            aligned_zeros(GROUP, width),
            form.new_statistic(),
            np.zeros((GROUP, 1 + p), np.int64),
            aligned_zeros(GROUP * (1 + room), width),
            np.zeros(GROUP + 1, np.int64),
            aligned_zeros(2 * room + p, width),
        )


class Estimates(NamedTuple):
    """θ as people read it, which the M-step fills on its way."""

    weights: Floats  # (1, G)
    covariances: Floats  # as a statistic's second moments
    spare: Floats  # (p + 2, G)

    @classmethod
    def of(cls, form: Form) -> "Estimates":
        width = padded(form.g)
        rows = 1, form.seconds, form.p + 2
        return cls(*(aligned_zeros(count, width) for count in rows))
