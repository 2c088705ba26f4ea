"""What the mixed models share: groups of rows, and regressors in standard units.

The data has a row (group, regressors…, target) for each measurement, sorted by group. An
observation is a group. mixed_m_step.py describes its latent variable and its statistic.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.groups import read_groups
from emtool.datasets.rows import WeightedData
from emtool.errors import InputError, OutsideDomain
from emtool.models.base import TINY
from emtool.models.gaussian.covariance import COVARIANCE_TYPES
from emtool.models.kind import DataRequest, Loaded, StructuredKind
from emtool.models.labels import INTERCEPT, ON_THE_BOUNDARY, Label, matrix_labels, noted
from emtool.models.mixed_m_step import MixedLayout
from emtool.models.mixture.entries import numeric_entry
from emtool.models.rowwise import RowwiseModel
from emtool.models.use import Use
from emtool.options.tables import Options, flag
from emtool.support.arrays import Data, Floats, Indices, Parameters

_COVARIANCE_ROUNDING = 1e-9
_SINGULAR = 1e-6


class Design:
    """A mixed model's columns in standard units, and the way back to the file's units.

    `random` gives the places of the regressors with random slopes, among the coefficients.
    """

    p: int
    """The number of coefficients, with the intercept."""
    q: int
    """How many of the coefficients vary between groups. The intercept always does."""
    starts: Indices
    """(groups + 1,): each group's first row, and then the number of rows."""
    columns: Floats
    """(p + 1, rows): ones, the regressors with random slopes, the other ones, and the target."""
    target_scale: float
    """The size of one standard unit of the target, in the file's units."""

    def __init__(self, data: Data, random: tuple[int, ...], scales_target: bool) -> None:
        p = data.shape[1] - 1
        self.p = p
        self.q = 1 + len(random)
        first_rows = np.flatnonzero(np.diff(data[:, 0], prepend=-1))
        self.starts = np.append(first_rows, len(data))

        only_fixed = [j for j in range(1, p) if j not in random]
        self._order = np.array([0, *random, *only_fixed])
        columns = data.T[[*self._order, p]].astype(float, copy=False)
        means = columns.mean(axis=1)
        scales = columns.std(axis=1)
        # The intercept's column of ones takes the place of the groups' numbers.
        columns[0] = 1.0
        means[0] = 0.0
        scales[0] = 1.0
        if not scales_target:
            means[-1] = 0.0
            scales[-1] = 1.0
        columns -= means[:, None]
        columns /= scales[:, None]
        self.columns = columns
        self._target_mean = means[-1]
        self.target_scale = scales[-1]

        # Coefficients in the file's units are this (p, p) matrix times the standard ones, with the
        # target's mean added to the intercept.
        self._to_file = self.target_scale * np.diag(1 / scales[:p])
        self._to_file[0, 1:] = -self.target_scale * means[1:p] / scales[1:p]

    @property
    def n_groups(self) -> int:
        return len(self.starts) - 1

    def in_file_units(self, coefficients: Floats, factor: Floats) -> Parameters:
        """Convert standard coefficients, (p,), and Λ, (q, q), to θ in the file's units."""
        converted = np.empty(self.p)
        converted[self._order] = self._to_file @ coefficients
        converted[0] += self._target_mean
        root = self._to_file[: self.q, : self.q] @ factor
        return {"coefficients": converted, "random_covariance": root @ root.T}

    def in_standard_units(self, parameters: Parameters) -> tuple[Floats, Floats]:
        """Return the coefficients and D in standard units."""
        to_standard = np.linalg.inv(self._to_file)
        coefficients = parameters["coefficients"][self._order]
        coefficients[0] -= self._target_mean
        random_block = to_standard[: self.q, : self.q]
        covariance = random_block @ parameters["random_covariance"] @ random_block.T
        return to_standard @ coefficients, covariance


def _has_valid_variances(parameters: Parameters) -> bool:
    """Whether D is symmetric and positive semidefinite, and any noise has a positive variance."""
    covariance = parameters["random_covariance"]
    variances = np.diag(covariance)
    if (variances < 0).any():
        return False
    # A singular D, as a run may end with, is positive definite only within its rounding.
    rounding = np.diag(_COVARIANCE_ROUNDING * variances + TINY)
    if not COVARIANCE_TYPES["tied"].is_valid(covariance + rounding):
        return False
    return "variance" not in parameters or bool(parameters["variance"] > 0)


def _lower_factor(covariance: Floats) -> Floats:
    """Find a lower triangular Λ with Λ Λᵀ = D and no negative diagonal, even for a singular D."""
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(variances.clip(0))
    factor = np.linalg.qr(root.T).R.T
    return factor * np.where(np.diag(factor) < 0, -1.0, 1.0)


class GroupedModel(RowwiseModel):
    """A mixed model on given data, whose statistic has `n_further` entries after the shared ones.

    θ and the statistic are each a table of one row, and a group's code is its statistic itself.
    """

    def __init__(self, design: Design, use: Use, n_further: int) -> None:
        self.design = design
        self.layout = MixedLayout.of(design.p, design.q)
        self.n = design.n_groups
        self.code_width = self.layout.end + n_further
        self.shape = (1, self.code_width)
        self.places = np.arange(self.code_width)
        self.least_batch = 10 * design.p
        self._factor_entries = np.tril_indices(design.q)
        super().__init__(use)

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        at = self.layout
        coefficients, covariance = self.design.in_standard_units(parameters)
        theta[0, : at.p] = coefficients
        theta[0, at.factor : at.score] = _lower_factor(covariance)[self._factor_entries]

    def unpack(self, theta: Floats) -> Parameters:
        at = self.layout
        factor = np.zeros((at.q, at.q))
        factor[self._factor_entries] = theta[0, at.factor : at.score]
        return self.design.in_file_units(theta[0, : at.p], factor)

    def eigenvalues(self, parameters: Parameters) -> Floats:
        """Return the eigenvalues of D, in decreasing order."""
        increasing = np.linalg.eigvalsh(parameters["random_covariance"])
        return np.asarray(increasing[::-1], float)

    def require_valid(self, parameters: Parameters) -> None:
        if not _has_valid_variances(parameters):
            raise OutsideDomain("a variance or covariance is not positive definite")


@dataclass(frozen=True)
class Grouped(StructuredKind):
    """A mixed model. θ is `coefficients`, (p,), `random_covariance`, (q, q), and any `variance`."""

    observations = "groups"
    has_variance: ClassVar[bool]
    """Whether the target is a number with Gaussian noise. If not, it is yes or no."""

    p: int
    """The number of coefficients, with the intercept."""
    random: tuple[int, ...]
    """The columns with random slopes, as places among the coefficients."""
    regressors: tuple[str, ...] = ()
    """The names of the p − 1 regressors, in the file's order."""
    to_standard: tuple[tuple[float, ...], ...] = ()
    """(q, q): this matrix turns a group's effects into those of orthonormal regressors."""

    @classmethod
    def own_options(cls) -> tuple[str, ...]:
        return "target", "group", "random"

    @classmethod
    def load(cls, request: DataRequest) -> Loaded:
        """Read the rows by group, and size the model for their regressors."""
        options = request.options
        source = request.file()
        for key in ("group", "target"):
            if key not in options:
                raise InputError(f"--model {options['model']} needs {flag(key)}; name its column")
        dataset, regressors, random = read_groups(
            source,
            ReadOptions.among(options),
            options["group"],
            options.get("random", ()),
            yes_or_no=not cls.has_variance,
        )
        n_groups = len(np.unique(dataset.data[:, 0]))
        p = dataset.data.shape[1] - 1
        settings = {"n": n_groups, "p": p, "random": list(random)}
        z = np.column_stack([np.ones(len(dataset.data)), dataset.data[:, list(random)]])
        to_standard = np.linalg.qr(z / np.sqrt(len(z))).R
        kind = cls(p, random, regressors, tuple(map(tuple, to_standard.tolist())))
        return Loaded(dataset, kind, settings)

    def caption(self, settings: Options, has_gaps: bool) -> str:
        return f"{settings['n']:,} groups, {self.p} coefficients, {self.name}"

    def labels(self, parameters: Parameters, names: Sequence[str], total: float) -> list[Label]:
        """Label θ by the regressors' own names. All of a singular D is on the boundary."""
        terms = [INTERCEPT, *self.regressors]
        labels = [Label("coefficients", (j,), column=name) for j, name in enumerate(terms)]
        random_terms = [terms[j] for j in (0, *self.random)]
        is_singular = self._is_singular(parameters)
        for label in matrix_labels("random_covariance", random_terms, component=None):
            labels.append(noted(label, ON_THE_BOUNDARY, is_singular))
        if self.has_variance:
            labels.append(Label("variance", ()))
        return labels

    def _is_singular(self, parameters: Parameters) -> bool:
        """Whether some mix of the effects varies by next to nothing beside the noise.

        The regressors are made orthonormal for this, and the target keeps its units.
        """
        to_standard = np.array(self.to_standard)
        covariance = to_standard @ parameters["random_covariance"] @ to_standard.T
        noise = parameters["variance"] if self.has_variance else 1.0
        return bool(np.linalg.eigvalsh(covariance)[0] < _SINGULAR * noise)

    def design(self, data: WeightedData) -> Design:
        """Return the design of these rows, which all runs on them share."""
        if "design" not in data.remembered:
            design = Design(data.values, self.random, scales_target=self.has_variance)
            data.remembered["design"] = design
        return data.remembered["design"]

    def working_bytes(self, g: int, careful: bool) -> int:
        """Allow for 100 matrices of p × p floats, as the statistic holds half of one."""
        return 8 * 100 * self.p**2

    def random_start(self, data: Data, g: int, kind: str, seed: int) -> Parameters:
        """Draw coefficients near 0 and variances between 0.1 and 1, in standard units."""
        rng = np.random.default_rng(seed)
        design = Design(data, self.random, scales_target=self.has_variance)
        variances = 10 ** rng.uniform(-1, 0, 1 + design.q)  # the noise's, and then D's diagonal
        coefficients = rng.normal(size=self.p) / 2
        start = design.in_file_units(coefficients, np.diag(np.sqrt(variances[1:])))
        if self.has_variance:
            start["variance"] = variances[0] * design.target_scale**2
        return start

    def checked(self, document: Mapping[str, Any], source: str) -> Parameters:
        """Read the coefficients, D and any variance of the noise, all in the file's units."""
        q = 1 + len(self.random)
        parameters = {
            "coefficients": numeric_entry(document, "coefficients", source, (self.p,)),
            "random_covariance": numeric_entry(document, "random_covariance", source, (q, q)),
        }
        if self.has_variance:
            parameters["variance"] = numeric_entry(document, "variance", source, shape=())
        if not _has_valid_variances(parameters):
            raise InputError(f"{source}: the variances must be symmetric and positive definite")
        return parameters
