"""A term is the law of some of a mixture's columns, given the component."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from emtool.datasets.dataset import Layout
from emtool.datasets.rows import WeightedData
from emtool.datasets.transform import Transform
from emtool.models.labels import Label, plain_labels
from emtool.models.mixture.base import MixtureBase
from emtool.models.mixture.binding import Binding
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Indices, Parameters


class ParameterCounts(NamedTuple):
    """Numbers of parameters, in the three classes that criteria price differently."""

    located: float
    """Those that place a component, such as weights and means."""
    free: float = 0.0
    """Those of a component's spread."""
    shrunk: float = 0.0
    """The effective number of those of a spread that is drawn towards the pooled one."""


class Profile(NamedTuple):
    """A quantity by which people tell the components apart, in the file's units."""

    column: int
    means: Floats  # (g,)
    deviations: Floats  # (g,)
    level: str | None = None
    """If given, the quantity is 1 at this level of the column, and 0 at the others."""
    modelled: bool = True
    """If not, the model takes the column as given, as a regression does its regressors."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Term(ABC):
    """The law of `width` columns from `first` on. This is all that `run` and `compare` need."""

    first: int = 0
    width: int

    has_target: ClassVar[bool] = False
    """Whether its last column is a response, and the others are the regressors."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def parameter_names(self) -> tuple[str, ...]:
        """Its keys in θ. No other term of the family may use them."""

    @property
    def variant(self) -> str:
        """Its name, with whatever tells it from other terms of that name."""
        return self.name

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.width)

    @property
    def fixed_parameters(self) -> tuple[str, ...]:
        """The entries of θ that T leaves as the start has them."""
        return ()

    @abstractmethod
    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> Binding:
        """Its kernels for this data, which may be chosen to suit these parameters."""

    def model_alone(
        self, data: WeightedData, parameters: Parameters, use: Use
    ) -> MixtureBase | None:
        """A faster model for a mixture that has no other term, if there is one."""
        return None

    @abstractmethod
    def statistic_size(self, g: int, careful: bool) -> int:
        """Roughly, for estimates of memory. `careful` kernels, which gaps need, may take more."""

    @abstractmethod
    def random_start(self, data: Data, g: int, kind: str, rng: np.random.Generator) -> Parameters:
        """Its parameters, drawn from its own columns, (n, width). `kind` is --start."""

    @abstractmethod
    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        """Its parameters from a file's entries, or an InputError that says what is wrong."""

    @abstractmethod
    def require_valid(self, parameters: Parameters) -> None:
        """Raise OutsideDomain if its parameters, which did not come from T, define no law."""

    def public(self, parameters: Parameters) -> Parameters:
        """All of θ, with its own part as files hold it."""
        return parameters

    def labels(self, parameters: Parameters, names: Sequence[str], total: float) -> list[Label]:
        """Its part of `ModelKind.labels`, given the names of its own columns."""
        g = len(parameters["weights"])
        keys = self.parameter_names or [key for key in parameters if key != "weights"]
        return [label for key in keys for label in plain_labels(key, parameters[key], g)]

    def unshrunk(self) -> Self:
        """The same term, without any shrinking or floor that pulls its estimates from the rows'."""
        return self

    def eigenvalues(self, parameters: Parameters) -> Floats | None:
        """Those of its covariances, if it has any."""
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class FittableTerm(Term):
    """A term that `fit` and `predict` can use too."""

    softens_starts: ClassVar[bool] = False
    """Whether EM hardly leaves a start that gives each row wholly to one component."""

    @classmethod
    def for_columns(cls, first: int, width: int, layout: Layout) -> Self:
        """The term of a kind of column, for these columns of the matrix."""
        return cls(first=first, width=width)

    @abstractmethod
    def n_parameters(self, weights: Floats, rows: float) -> ParameterCounts:
        """How many free parameters it has, in a mixture with these weights on so many rows."""

    @abstractmethod
    def identical_components(self, data: WeightedData, g: int) -> Parameters:
        """Any valid parameters that are the same for all g components.

        They fill the gaps while given responsibilities are turned into a start.
        """

    @abstractmethod
    def selected(self, parameters: Parameters, components: Indices) -> Parameters:
        """Its parameters of these components, in this order."""

    @abstractmethod
    def coordinates(self, cells: Data) -> Data:
        """Its cells, (m, width), as points among which k-means looks for groups. Gaps stay NaN."""

    @abstractmethod
    def profiles(self, parameters: Parameters, transform: Transform | None) -> list[Profile]:
        """What to show of each of its columns. `Profile.column` counts from its own first."""

    @abstractmethod
    def imputed(self, parameters: Parameters, cells: Data, responsibilities: Floats) -> Floats:
        """The best guess at each of its cells, (m, width), given the rest of the row."""

    @abstractmethod
    def guarded(self, data: WeightedData, reg_covar: float) -> Self:
        """The same term, with safeguards against a degenerate component on this data."""
