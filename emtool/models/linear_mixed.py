"""The linear mixed model (Laird and Ware 1982): y = X β + Z Λ b + noise, for each group.

Z is the first q columns of X, those with random effects, and the noise has variance σ². The
statistic is that of mixed_m_step.py, with scores and informations multiplied by σ². After it come
E‖y − X β − Z Λ b‖² and the group's number of rows. θ is β, Λ and σ².
"""

from math import log, pi
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import OutsideDomain
from emtool.kernels.jit import compiled_methods, inlined, kernel, subroutine
from emtool.kernels.solve import invert_in_place
from emtool.models.base import BAD_COVARIANCE, HUGE, IN_DOMAIN, REFUSED, Theta
from emtool.models.grouped import Design, Grouped, GroupedModel
from emtool.models.mixed_m_step import MixedLayout, lower, maximise_shared
from emtool.models.use import Use
from emtool.support.arrays import Floats, Indices, Parameters
from emtool.support.machine import require_memory

_LEAST_NOISE = 1e-13
"""A smaller σ², in standard units, is the rounding of the sums of squares that it comes from."""


@compiled_methods
class LinearMaps(NamedTuple):
    """Implements `Maps` for the linear mixed model. Below, r = y − X β."""

    at: MixedLayout
    grams: Floats  # (groups, p + 1, p + 1): each group's [X y]ᵀ[X y]
    # The rest is scratch space.
    correlations: Floats  # (p + 1,): [X y]ᵀ r
    loadings: Floats  # (q, p + 1): Λᵀ Zᵀ[X r]
    gains: Floats  # (q, p + 1): Cov(b | y) Λᵀ Zᵀ[X r] / σ², whose last column is E[b | y]
    matrix: Floats

    def write_code(
        self, codes: Floats, j: int, theta: Floats, i: int, draws: int, key: int
    ) -> float:
        return _expect(self, self.grams[i], theta[0], codes[j])

    def add_code(self, s: Floats, weight: float, codes: Floats, j: int, i: int) -> None:
        for f in range(s.shape[1]):
            s[0, f] += weight * codes[j, f]

    def m_step(self, theta: Floats, s: Floats) -> int:
        at = self.at
        explained = maximise_shared(at, self.matrix, theta[0], s[0])
        variance = (s[0, at.end] - explained) / s[0, at.end + 1]
        theta[0, at.score] = variance
        if explained < 0.0 or not -_LEAST_NOISE < variance < HUGE:
            return BAD_COVARIANCE
        return IN_DOMAIN if variance > _LEAST_NOISE else REFUSED


@inlined
def _project_residuals(maps: LinearMaps, gram: Floats, theta: Floats) -> float:
    """Fill in `correlations` and `loadings`, and return ‖r‖²."""
    p = maps.at.p
    q = maps.at.q
    factor = theta[p:]
    correlations = maps.correlations
    for a in range(p + 1):
        correlations[a] = gram[a, p]
        for c in range(p):
            correlations[a] -= gram[a, c] * theta[c]
    squares = correlations[p]
    for a in range(p):
        squares -= correlations[a] * theta[a]

    for c in range(q):
        for column in range(p + 1):
            total = 0.0
            for a in range(c, q):
                product = gram[a, column] if column < p else correlations[a]
                total += factor[lower(a, c)] * product
            maps.loadings[c, column] = total
    return squares


@inlined
def _find_posterior(maps: LinearMaps, theta: Floats) -> float:
    """Write Cov(b | y) into `matrix`, and fill in `gains`. Returns the precision's determinant."""
    p = maps.at.p
    q = maps.at.q
    factor = theta[p:]
    noise_precision = 1.0 / theta[maps.at.score]
    matrix = maps.matrix
    for a in range(q):  # The precision is I + Λᵀ ZᵀZ Λ / σ².
        for c in range(q):
            total = 0.0
            for k in range(c, q):
                total += maps.loadings[a, k] * factor[lower(k, c)]
            matrix[a, c] = noise_precision * total
        matrix[a, a] += 1.0
    determinant = invert_in_place(matrix, q)

    for a in range(q):
        for column in range(p + 1):
            total = 0.0
            for c in range(q):
                total += matrix[a, c] * maps.loadings[c, column]
            maps.gains[a, column] = noise_precision * total
    return determinant


@inlined
def _write_coefficient_parts(maps: LinearMaps, gram: Floats, code: Floats) -> None:
    """Write σ² XᵀV⁻¹r and σ² XᵀV⁻¹X, where V is the covariance of y."""
    at = maps.at
    for a in range(at.p):
        score = maps.correlations[a]
        for k in range(at.q):
            score -= maps.loadings[k, a] * maps.gains[k, at.p]
        code[at.score + a] = score
        for c in range(a + 1):
            information = gram[a, c]
            for k in range(at.q):
                information -= maps.loadings[k, a] * maps.gains[k, c]
            code[at.coefficient_information + lower(a, c)] = information


@inlined
def _write_factor_parts(maps: LinearMaps, gram: Floats, code: Floats) -> None:
    """Write the regression of the residuals on the products z_a b_c. `matrix` holds E[b bᵀ]."""
    at = maps.at
    moments = maps.matrix
    for a in range(at.q):
        for c in range(a + 1):
            entry = lower(a, c)
            code[at.effect_moments + entry] = moments[a, c]
            score = maps.correlations[a] * maps.gains[c, at.p]
            for k in range(at.q):
                score -= maps.loadings[k, a] * moments[k, c]
            code[at.score + at.p + entry] = score

            information = code[at.factor_information + lower(entry, 0) :]
            for other_a in range(a + 1):
                for other_c in range(c + 1 if other_a == a else other_a + 1):
                    information[lower(other_a, other_c)] = gram[a, other_a] * moments[c, other_c]


@subroutine
def _expect(maps: LinearMaps, gram: Floats, theta: Floats, code: Floats) -> float:
    """Write one group's statistic, and return its log-likelihood less `rest_of_objective`."""
    at = maps.at
    p = at.p
    squares = _project_residuals(maps, gram, theta)
    determinant = _find_posterior(maps, theta)
    explained = 0.0  # rᵀZ Λ E[b]
    for a in range(at.q):
        explained += maps.loadings[a, p] * maps.gains[a, p]
        for c in range(at.q):
            maps.matrix[a, c] += maps.gains[a, p] * maps.gains[c, p]

    for f in range(at.score):
        code[f] = theta[f]
    _write_coefficient_parts(maps, gram, code)
    _write_factor_parts(maps, gram, code)

    # With e = r − Z Λ b, E‖e‖² = E[eᵀr] − E[eᵀZ Λ b], and the last is Λ times its own score.
    noise_squares = squares - explained
    for f in range(p, at.score):
        noise_squares -= theta[f] * code[at.score + f]
    code[at.end] = noise_squares
    code[at.end + 1] = gram[0, 0]  # The first column is all ones.
    return -0.5 * (log(determinant) + (squares - explained) / theta[at.score])


@kernel
def _sum_groups(columns: Floats, starts: Indices, grams: Floats) -> None:
    """Fill in `LinearMaps.grams` from a design's columns and its groups' starts."""
    for i in range(len(grams)):
        for a in range(len(columns)):
            for c in range(a + 1):
                total = 0.0
                for row in range(starts[i], starts[i + 1]):
                    total += columns[a, row] * columns[c, row]
                grams[i, a, c] = total
                grams[i, c, a] = total


def _grams_of(design: Design) -> Floats:
    """Reduce the rows to all that the model needs of them."""
    width = design.p + 1
    require_memory(8 * design.n_groups * width**2, "each group's sums", "use fewer regressors")
    grams = np.empty((design.n_groups, width, width))
    _sum_groups(design.columns, design.starts, grams)
    return grams


class LinearMixedModel(GroupedModel):
    """The linear mixed model on given data. Its E-step is exact."""

    def __init__(self, design: Design, data: WeightedData, use: Use) -> None:
        if "grams" not in data.remembered:
            data.remembered["grams"] = _grams_of(design)
        self._grams = data.remembered["grams"]
        self.row_cost = 100 + 5 * design.q * (design.p**2 + design.q**3)
        super().__init__(design, use, n_further=2)

    def new_maps(self) -> LinearMaps:
        p = self.design.p
        q = self.design.q
        return LinearMaps(
            at=self.layout,
            grams=self._grams,
            correlations=np.zeros(p + 1),
            loadings=np.zeros((q, p + 1)),
            gains=np.zeros((q, p + 1)),
            matrix=self.layout.new_scratch(),
        )

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        super().pack(parameters, theta)
        theta[0, self.layout.score] = parameters["variance"] / self.design.target_scale**2

    def unpack(self, theta: Floats) -> Parameters:
        variance = theta[0, self.layout.score] * self.design.target_scale**2
        return super().unpack(theta) | {"variance": np.array(variance)}

    def rest_of_objective(self, theta: Theta) -> float:
        """Return the groups' mean of −½ rows · ln 2πσ², with σ² in the file's units."""
        mean_group_size = self.design.starts[-1] / self.n
        return -0.5 * mean_group_size * log(2 * pi * theta.parameters["variance"])

    def require_domain(self, status: int) -> None:
        if status == REFUSED:
            raise OutsideDomain("the target is fitted exactly, so the likelihood has no maximum")
        super().require_domain(status)


class LinearMixed(Grouped):
    """The model of a numeric target, with a random intercept and any random slopes."""

    is_random = False
    has_variance = True

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> LinearMixedModel:
        return LinearMixedModel(self.design(data), data, use)
