"""What the mixed models share: groups of rows, and regressors in standard units.

The data has a row (group, regressors…, target) for each measurement, sorted by group. An
observation is a group. Its latent u holds its own coefficients of the columns with random effects,
with u ~ N(their fixed coefficients, D). EM is far faster so than with effects of mean 0, whenever
a group's rows tell much about it (Gelfand, Sahu and Carlin 1995).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.groups import read_groups
from emtool.datasets.rows import WeightedData
from emtool.errors import InputError, OutsideDomain
from emtool.models.gaussian.covariance import COVARIANCE_TYPES
from emtool.models.kind import DataRequest, Loaded, StructuredKind
from emtool.models.mixture.entries import numeric_entry
from emtool.models.rowwise import RowwiseModel
from emtool.models.use import Use
from emtool.options.tables import Options, flag
from emtool.support.arrays import Data, Floats, Parameters


class Design:
    """Columns in standard units: 1, those with random slopes, the others, and the target."""

    def __init__(self, data: Data, random: tuple[int, ...], scales_target: bool) -> None:
        p = data.shape[1] - 1
        self.q = 1 + len(random)
        self._order = np.array([0, *random, *(j for j in range(1, p) if j not in random)])
        self.starts = np.append(np.flatnonzero(np.diff(data[:, 0], prepend=-1)), len(data))
        columns = data.T[[*self._order, p]].astype(float, copy=False)
        means = columns.mean(axis=1)
        scales = columns.std(axis=1)
        means[0] = 0.0
        scales[0] = 1.0
        columns[0] = 1.0
        if not scales_target:
            means[-1] = 0.0
            scales[-1] = 1.0
        columns -= means[:, None]
        columns /= scales[:, None]
        self.columns = columns
        self.p = p
        self._shift = means[-1]
        self.unit = scales[-1]
        # Coefficients in the file's units are this matrix times the standard ones, and a shift.
        self._to_file = self.unit * np.diag(1 / scales[:p])
        self._to_file[0, 1:] = -self.unit * means[1:p] / scales[1:p]

    def in_file_units(self, coefficients: Floats, covariance: Floats) -> Parameters:
        own = np.empty(self.p)
        to_file = self._to_file[: self.q, : self.q]
        own[self._order] = self._to_file @ coefficients
        own[0] += self._shift
        return {"coefficients": own, "random_covariance": to_file @ covariance @ to_file.T}

    def in_standard_units(self, parameters: Parameters) -> tuple[Floats, Floats]:
        back = np.linalg.inv(self._to_file)
        own = parameters["coefficients"][self._order]
        own[0] -= self._shift
        corner = back[: self.q, : self.q]
        return back @ own, corner @ parameters["random_covariance"] @ corner.T


def _is_valid(parameters: Parameters) -> bool:
    definite = COVARIANCE_TYPES["tied"].is_valid(parameters["random_covariance"])
    return definite and bool(parameters.get("variance", 1.0) > 0)


class GroupedModel(RowwiseModel):
    def __init__(self, design: Design, size: int, theta_size: int, use: Use) -> None:
        """A group's code is its statistic itself."""
        self.design = design
        self.n = len(design.starts) - 1
        self.code_width = size
        self.shape = (1, max(size, theta_size))
        self.places = np.arange(size)
        self.least_batch = 10 * design.p
        super().__init__(use)

    def eigenvalues(self, parameters: Parameters) -> Floats:
        return np.asarray(np.linalg.eigvalsh(parameters["random_covariance"])[::-1], float)

    def require_valid(self, parameters: Parameters) -> None:
        if not _is_valid(parameters):
            raise OutsideDomain("a variance or covariance is not positive definite")


@dataclass(frozen=True)
class Grouped(StructuredKind):
    """A mixed model. θ is `coefficients`, `random_covariance`, and any `variance`."""

    observations = "groups"
    has_variance: ClassVar[bool]
    """Whether the target is a number with Gaussian noise. If not, it is yes or no."""

    p: int
    """Coefficients, with the intercept."""
    random: tuple[int, ...]
    """The columns with random slopes, as places among the coefficients."""

    @classmethod
    def own_options(cls) -> tuple[str, ...]:
        return "target", "group", "random"

    @classmethod
    def load(cls, request: DataRequest) -> Loaded:
        options = request.options
        source = request.file()
        for key in ("group", "target"):
            if key not in options:
                raise InputError(f"--model {options['model']} needs {flag(key)}; name its column")
        dataset, random = read_groups(
            source,
            ReadOptions.among(options),
            options["group"],
            options.get("random", ()),
            yes_or_no=not cls.has_variance,
        )
        n_groups = len(np.unique(dataset.data[:, 0]))
        p = dataset.data.shape[1] - 1
        settings = {"n": n_groups, "p": p, "random": list(random), "components": 1}
        return Loaded(dataset, cls(p, random), settings)

    def caption(self, settings: Options, has_gaps: bool) -> str:
        return f"{settings['n']:,} groups, {self.p} coefficients, {self.name}"

    def design(self, data: WeightedData) -> Design:
        if "design" not in data.remembered:
            data.remembered["design"] = Design(data.values, self.random, self.has_variance)
        return data.remembered["design"]

    def working_bytes(self, g: int, careful: bool) -> int:
        return 8 * 100 * self.p**2

    def random_start(self, data: Data, g: int, kind: str, seed: int) -> Parameters:
        """In standard units, coefficients near 0 and variances between 0.1 and 1."""
        rng = np.random.default_rng(seed)
        design = Design(data, self.random, self.has_variance)
        variances = 10 ** rng.uniform(-1, 0, 1 + design.q)
        start = design.in_file_units(rng.normal(size=self.p) / 2, np.diag(variances[1:]))
        return start | {"variance": variances[0] * design.unit**2} if self.has_variance else start

    def checked(self, document: Mapping[str, Any], source: str) -> Parameters:
        q = 1 + len(self.random)
        shapes: dict[str, tuple[int, ...]] = {
            "coefficients": (self.p,),
            "random_covariance": (q, q),
        }
        shapes |= {"variance": ()} if self.has_variance else {}
        parameters = {key: numeric_entry(document, key, source, x) for key, x in shapes.items()}
        if not _is_valid(parameters):
            raise InputError(f"{source}: the variances must be symmetric and positive definite")
        return parameters
