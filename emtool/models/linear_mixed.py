"""The linear mixed model (Laird and Ware 1982): y = Z u + X β + noise, for each group.

Z holds the q columns with random effects, and X the other p − q. The group's coefficients are
u ~ N(μ, D), and the noise has variance σ². The statistic is the expectation of u, of u_a u_b for
a ≤ b, of Xᵀ(y − Z u), and of ‖y − Z u‖².
"""

from math import log, pi
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.kernels.jit import compiled_methods, kernel, subroutine
from emtool.kernels.solve import invert_in_place
from emtool.models.base import BAD_COVARIANCE, IN_DOMAIN, Theta
from emtool.models.grouped import Design, Grouped, GroupedModel
from emtool.models.use import Use
from emtool.support.arrays import Floats, Indices, Parameters


@compiled_methods
class LinearMaps(NamedTuple):
    """Implements `Maps` for the linear mixed model. θ is μ, β, σ², and D⁻¹ row by row."""

    sums: Floats  # (groups, q + 1, p + 1): each group's Zᵀ[Z X y], and then its yᵀ[Z X y]
    inverse_gram: Floats  # (p − q, p − q): the inverse of the groups' mean XᵀX
    mean_group_size: float
    scratch: Floats  # (q + 2, q): a matrix, and then two vectors

    def write_code(
        self, codes: Floats, j: int, theta: Floats, i: int, draws: int, key: int
    ) -> float:
        return _expect(self.sums[i], self.scratch, theta[0], codes[j])

    def add_code(self, s: Floats, weight: float, codes: Floats, j: int, i: int) -> None:
        q = self.scratch.shape[1]
        statistic_size = self.sums.shape[2] + q * (q + 1) // 2
        for f in range(statistic_size):
            s[0, f] += weight * codes[j, f]

    def m_step(self, theta: Floats, s: Floats) -> int:
        return _maximise(self, theta[0], s[0])


@subroutine
def _expect(sums: Floats, matrix: Floats, theta: Floats, code: Floats) -> float:
    """Write one group's statistic to `code`, from its `sums`, (q + 1, p + 1).

    `matrix` is scratch space, (q + 2, q). The result is the group's log-likelihood, less the terms
    that `rest_of_objective` has.
    """
    q = len(sums) - 1
    p = sums.shape[1] - 1
    noise_precision = 1.0 / theta[p]
    projected = matrix[q]  # Zᵀ(y − Z μ − X β)
    effect = matrix[q + 1]  # E[u | y] − μ

    # Given y, u is Gaussian with precision D⁻¹ + ZᵀZ / σ². The matrix ends as its covariance.
    for a in range(q):
        projected[a] = sums[a, p]
        for b in range(p):
            projected[a] -= sums[a, b] * theta[b]
        for b in range(q):
            matrix[a, b] = theta[p + 1 + a * q + b] + noise_precision * sums[a, b]
    precision_determinant = invert_in_place(matrix, q)

    # The statistic starts with E[u].
    explained = 0.0  # the part of ‖y − Z μ − X β‖² that the random effects account for
    for a in range(q):
        effect[a] = 0.0
        for b in range(q):
            effect[a] += noise_precision * matrix[a, b] * projected[b]
        explained += effect[a] * projected[a]
        code[a] = theta[a] + effect[a]

    # Next come the E[u_a u_b]. They also give E‖y − Z u‖² = yᵀy − 2 E[u]ᵀZᵀy + E[uᵀZᵀZ u].
    at = q
    squared_residual = sums[q, p]
    for a in range(q):
        squared_residual -= 2 * code[a] * sums[a, p]
        for b in range(a, q):
            code[at] = matrix[a, b] + code[a] * code[b]
            times = 1 + (a < b)  # An entry off the diagonal counts twice. This needs no branch.
            squared_residual += times * sums[a, b] * code[at]
            at += 1

    # The statistic ends with Xᵀ(y − Z E[u]) and the squared residual.
    for b in range(q, p):
        code[at] = sums[q, b]
        for a in range(q):
            code[at] -= sums[a, b] * code[a]
        at += 1
    code[at] = squared_residual
    return 0.5 * (noise_precision * explained - log(precision_determinant))


@subroutine
def _maximise(maps: LinearMaps, theta: Floats, s: Floats) -> int:
    """Set θ to T(s), or return BAD_COVARIANCE if D or σ² would not be positive definite."""
    q = maps.scratch.shape[1]
    p = maps.sums.shape[2] - 1
    matrix = maps.scratch

    # μ and D are the mean and the covariance of u.
    at = q
    for a in range(q):
        theta[a] = s[a]
        for b in range(a, q):
            covariance = s[at] - s[a] * s[b]
            matrix[a, b] = covariance
            matrix[b, a] = covariance
            at += 1

    # β and σ² come from the least squares of y − Z u on X.
    squared_residual = s[at + p - q]
    for a in range(p - q):
        theta[q + a] = 0.0
        for b in range(p - q):
            theta[q + a] += maps.inverse_gram[a, b] * s[at + b]
        squared_residual -= theta[q + a] * s[at + a]
    theta[p] = squared_residual / maps.mean_group_size

    # θ holds the inverse of D. The determinant is NaN if D is not positive definite.
    determinant = invert_in_place(matrix, q)
    if not (determinant > 0.0 and 0.0 < squared_residual < 1e300):
        return BAD_COVARIANCE
    for a in range(q):
        for b in range(q):
            theta[p + 1 + a * q + b] = matrix[a, b]
    return IN_DOMAIN


@kernel
def _sum_groups(columns: Floats, starts: Indices, out: Floats) -> None:
    """Fill `out` as `LinearMaps.sums`, from a design's columns and its groups' starts."""
    q = out.shape[1] - 1
    p = out.shape[2] - 1
    for i in range(len(out)):
        for a in range(q + 1):
            left = a if a < q else p  # a column of Z, or at last y
            for b in range(p + 1):
                total = 0.0
                for row in range(starts[i], starts[i + 1]):
                    total += columns[left, row] * columns[b, row]
                out[i, a, b] = total


def _cross_products(design: Design) -> tuple[Floats, Floats]:
    """Reduce the rows to all that the model needs of them.

    That is `LinearMaps.sums`, and the groups' mean of [Z X y]ᵀ[Z X y], (p + 1, p + 1).
    """
    sums = np.empty((design.n_groups, design.q + 1, design.p + 1))
    _sum_groups(design.columns, design.starts, sums)
    gram = design.columns @ design.columns.T / design.n_groups
    return sums, gram


class LinearMixedModel(GroupedModel):
    """The linear mixed model on given data. Its E-step is exact."""

    def __init__(self, design: Design, data: WeightedData, use: Use) -> None:
        p = design.p
        q = design.q
        if "group sums" not in data.remembered:
            data.remembered["group sums"] = _cross_products(design)
        self._sums, self._gram = data.remembered["group sums"]
        self._mean_group_size = self._gram[0, 0]  # The first column is all ones.
        self.row_cost = 100 + 10 * q * (p + q * q)
        statistic_size = p + 1 + q * (q + 1) // 2
        theta_size = p + 1 + q * q
        super().__init__(design, statistic_size, theta_size, use)

    def new_maps(self) -> LinearMaps:
        p = self.design.p
        q = self.design.q
        inverse_gram = np.asarray(np.linalg.inv(self._gram[q:p, q:p]), float)
        scratch = np.zeros((q + 2, q))
        return LinearMaps(self._sums, inverse_gram, self._mean_group_size, scratch)

    def _split(self, packed: Floats) -> tuple[Floats, float, Floats]:
        """Split θ into the coefficients, (p,), σ², and D⁻¹, (q, q), all in standard units."""
        p = self.design.p
        q = self.design.q
        precision = packed[p + 1 : p + 1 + q * q].reshape(q, q)
        return packed[:p], packed[p], precision

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        coefficients, covariance = self.design.in_standard_units(parameters)
        variance = parameters["variance"] / self.design.target_scale**2
        theta[0] = np.hstack([coefficients, variance, np.linalg.inv(covariance).ravel()])

    def unpack(self, theta: Floats) -> Parameters:
        coefficients, variance, precision = self._split(theta[0])
        covariance = np.asarray(np.linalg.inv(precision), float)
        parameters = self.design.in_file_units(coefficients, covariance)
        parameters["variance"] = np.array(variance * self.design.target_scale**2)
        return parameters

    def rest_of_objective(self, theta: Theta) -> float:
        """Return the groups' mean of −½ (ln det D + rows · ln 2πσ² + ‖y − Z μ − X β‖² / σ²)."""
        coefficients, variance, precision = self._split(theta.packed)
        log_determinant = np.linalg.slogdet(precision).logabsdet
        # With σ² in the file's units here, the likelihood is that of the target as it was given.
        normaliser = self._mean_group_size * log(2 * pi * variance * self.design.target_scale**2)
        to_residual = np.append(-coefficients, 1.0)  # [Z X y] times this is y − Z μ − X β
        misfit = to_residual @ self._gram @ to_residual / variance
        return float(log_determinant - normaliser - misfit) / 2

    def natural(self, theta: Theta, s: Floats) -> Floats:
        """Return the factor of each entry of the statistic in the complete log-likelihood."""
        coefficients, variance, precision = self._split(theta.packed)
        q = self.design.q
        of_u = precision @ coefficients[:q]
        # In −½ uᵀD⁻¹u, a product u_a u_b with a < b occurs twice, and a square only once.
        of_products = (np.diag(np.diag(precision)) / 2 - precision)[np.triu_indices(q)]
        of_projections = coefficients[q:] / variance
        of_squared_residual = -0.5 / variance
        return self.from_paper(np.hstack([of_u, of_products, of_projections, of_squared_residual]))


class LinearMixed(Grouped):
    """The model of a numeric target, with a random intercept and any random slopes."""

    is_random = False
    has_variance = True

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> LinearMixedModel:
        return LinearMixedModel(self.design(data), data, use)
