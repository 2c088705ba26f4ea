"""The linear mixed model (Laird and Ware 1982): y = Z u + X β + noise, for each group.

Z holds the columns with random effects, and X the others. The statistic is the expectation of
u, of u_a u_b for a ≤ b, of Xᵀ(y − Z u), and of ‖y − Z u‖².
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
    """Implements `Maps`. θ is the p coefficients, σ², and D⁻¹."""

    sums: Floats  # (groups, q + 1, p + 1): Zᵀ[Z X y], and then yᵀ[Z X y]
    solver: Floats  # the inverse of the groups' mean XᵀX
    mean_size: float
    matrix: Floats  # (q + 2, q), scratch

    def write_code(
        self, codes: Floats, j: int, theta: Floats, i: int, draws: int, key: int
    ) -> float:
        return _expect(self.sums[i], self.matrix, theta[0], codes[j])

    def add_code(self, s: Floats, weight: float, codes: Floats, j: int, i: int) -> None:
        q = self.matrix.shape[1]
        for f in range(self.sums.shape[2] + q * (q + 1) // 2):
            s[0, f] += weight * codes[j, f]

    def m_step(self, theta: Floats, s: Floats) -> int:
        return _maximise(self, theta[0], s[0])


@subroutine
def _expect(sums: Floats, matrix: Floats, theta: Floats, code: Floats) -> float:
    """Returns the log-likelihood, less the terms that `rest_of_objective` has."""
    q = len(sums) - 1
    p = sums.shape[1] - 1
    precision = 1.0 / theta[p]
    pull = matrix[q]
    effect = matrix[q + 1]
    square = 0.0
    for a in range(q):
        pull[a] = sums[a, p]  # Zᵀ(y − the fixed part)
        for b in range(p):
            pull[a] -= sums[a, b] * theta[b]
        for b in range(q):
            matrix[a, b] = theta[p + 1 + a * q + b] + precision * sums[a, b]
    determinant = invert_in_place(matrix, q)  # now u's covariance given y
    for a in range(q):
        effect[a] = 0.0
        for b in range(q):
            effect[a] += precision * matrix[a, b] * pull[b]
        square += effect[a] * pull[a]
        code[a] = theta[a] + effect[a]
    at = q
    residual = sums[q, p]
    for a in range(q):
        residual -= 2 * code[a] * sums[a, p]
        for b in range(a, q):
            code[at] = matrix[a, b] + code[a] * code[b]
            residual += (1 + (a < b)) * sums[a, b] * code[at]
            at += 1
    for b in range(q, p):
        code[at] = sums[q, b]
        for a in range(q):
            code[at] -= sums[a, b] * code[a]
        at += 1
    code[at] = residual
    return 0.5 * (precision * square - log(determinant))


@subroutine
def _maximise(maps: LinearMaps, theta: Floats, s: Floats) -> int:
    q = maps.matrix.shape[1]
    p = maps.sums.shape[2] - 1
    matrix = maps.matrix
    at = q
    for a in range(q):
        theta[a] = s[a]
        for b in range(a, q):
            matrix[a, b] = matrix[b, a] = s[at] - s[a] * s[b]
            at += 1
    residual = s[at + p - q]
    for a in range(p - q):
        theta[q + a] = 0.0
        for b in range(p - q):
            theta[q + a] += maps.solver[a, b] * s[at + b]
        residual -= theta[q + a] * s[at + a]
    theta[p] = residual / maps.mean_size
    if not (invert_in_place(matrix, q) > 0.0 and 0.0 < residual < 1e300):
        return BAD_COVARIANCE
    for a in range(q):
        for b in range(q):
            theta[p + 1 + a * q + b] = matrix[a, b]
    return IN_DOMAIN


@kernel
def _sum_groups(columns: Floats, starts: Indices, out: Floats) -> None:
    q = out.shape[1] - 1
    p = out.shape[2] - 1
    for i in range(len(out)):
        for a in range(q + 1):
            for b in range(p + 1):
                total = 0.0
                for row in range(starts[i], starts[i + 1]):
                    total += columns[a if a < q else p, row] * columns[b, row]
                out[i, a, b] = total


class LinearMixedModel(GroupedModel):
    def __init__(self, design: Design, data: WeightedData, use: Use) -> None:
        p = design.p
        q = design.q
        n = len(design.starts) - 1
        if "group sums" not in data.remembered:
            _sum_groups(design.columns, design.starts, sums := np.empty((n, q + 1, p + 1)))
            data.remembered["group sums"] = sums, design.columns @ design.columns.T / n
        self._sums, self._gram = data.remembered["group sums"]
        self.row_cost = 100 + 10 * q * (p + q * q)
        super().__init__(design, p + 1 + q * (q + 1) // 2, p + 1 + q * q, use)

    def new_maps(self) -> LinearMaps:
        p = self.design.p
        q = self.design.q
        solver = np.asarray(np.linalg.inv(self._gram[q:p, q:p]), float)
        return LinearMaps(self._sums, solver, self._gram[0, 0], np.zeros((q + 2, q)))

    def _parts(self, packed: Floats) -> tuple[Floats, float, Floats]:
        """The coefficients, σ² and D⁻¹, in standard units."""
        p = self.design.p
        q = self.design.q
        return packed[:p], packed[p], packed[p + 1 :][: q * q].reshape(q, q)

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        coefficients, covariance = self.design.in_standard_units(parameters)
        variance = parameters["variance"] / self.design.unit**2
        theta[0] = np.hstack([coefficients, variance, np.linalg.inv(covariance).ravel()])

    def unpack(self, theta: Floats) -> Parameters:
        coefficients, variance, precision = self._parts(theta[0])
        own = self.design.in_file_units(coefficients, np.asarray(np.linalg.inv(precision), float))
        return own | {"variance": np.array(variance * self.design.unit**2)}

    def rest_of_objective(self, theta: Theta) -> float:
        coefficients, variance, precision = self._parts(theta.packed)
        line = np.append(-coefficients, 1.0)
        scale = self._gram[0, 0] * log(2 * pi * variance * self.design.unit**2)
        square = line @ self._gram @ line / variance
        return float(np.linalg.slogdet(precision)[1] - scale - square) / 2

    def natural(self, theta: Theta, s: Floats) -> Floats:
        (coefficients, variance, precision) = self._parts(theta.packed)
        q = self.design.q
        products = (np.diag(np.diag(precision)) / 2 - precision)[np.triu_indices(q)]
        parts = precision @ coefficients[:q], products, coefficients[q:] / variance, -0.5 / variance
        return self.from_paper(np.hstack(parts))


class LinearMixed(Grouped):
    """The model of a numeric target, with a random intercept and any random slopes."""

    is_random = False
    has_variance = True

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> LinearMixedModel:
        return LinearMixedModel(self.design(data), data, use)
