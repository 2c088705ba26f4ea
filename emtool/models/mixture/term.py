"""What a term tells the mixture about its columns. docs/architecture.md says how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from threading import Event
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.models.mixture.core import TermKernels
from emtool.support.arrays import Data, Floats, Indices, Parameters

if TYPE_CHECKING:
    from emtool.datasets.transform import Transform
    from emtool.models.mixture.model import MixtureBase


class Use(NamedTuple):
    """What a model is built for. A term may choose its kernels by it."""

    threads: int = 1
    cancel: Event | None = None
    mini_batches: bool = False
    benchmarking: bool = False
    """A run that is measured: its statistic and its speed must not depend on the start."""
    careful: bool = False
    """Lose no digits, whatever θ becomes."""
    single_call: bool = False
    """Batch EM in one compiled call, which uses each statistic only once."""
    scoring: bool = False
    """There will be no M-step."""
    alone: bool = False
    """The family has no other term."""


class Binding(ABC):
    """A term for g components on given data: its kernels, and the layout of its θ and statistic."""

    theta_size: int
    size: int
    """Of its statistic. Both sizes are whole vectors."""
    linear = True
    """See `MixtureCore.linear`."""
    rows_at_once = 64
    touched = 1.0
    """About what share of its statistic a row works on."""
    by_gaps = False
    """Whether a pass is faster if rows with the same gaps come together."""

    @property
    @abstractmethod
    def places(self) -> Indices:
        """The entries of its statistic that are no padding."""

    @abstractmethod
    def new_kernels(self) -> TermKernels: ...

    @abstractmethod
    def pack(self, parameters: Parameters, theta: Floats) -> None:
        """Fill in its part of θ, or raise OutsideDomain."""

    @abstractmethod
    def unpack(self, theta: Floats) -> Parameters:
        """Its parameters, just after the M-step that gave this θ."""

    def natural(self, parameters: Parameters, theta: Floats, s: Floats) -> Floats:
        """See `Model.natural`. Most terms lay θ out as their statistic, and hold φ in it."""
        return theta

    def statistic_behind(self, parameters: Parameters) -> Floats | None:
        return None

    def to_paper(self, s: Floats) -> Floats:
        """Along the last axis."""
        return s[..., self.places]

    def from_paper(self, values: Floats, masses: Floats) -> Floats:
        s = np.zeros(self.size)
        s[self.places] = values
        return s

    def keeps_digits(self, parameters: Parameters) -> bool:
        return True

    def outside_logits(self, parameters: Parameters, rows: Data | None) -> Floats | float:
        """Any part of the log-density that all components share, and the kernels leave out.

        For each of these rows, or else its mean over the data.
        """
        return 0.0

    def require_sound(self) -> None:  # noqa: B027
        """Raises if its kernels have met an error, which they cannot raise themselves."""


class ParameterCounts(NamedTuple):
    """Numbers of parameters, which criteria price differently."""

    located: float  # those that place a component, such as weights and means
    free: float = 0.0  # those of its spread
    shrunk: float = 0.0  # those of a spread that is drawn to the pooled one; an effective number


class Profile(NamedTuple):
    """A quantity by which people tell the components apart, in the file's units."""

    column: int
    means: Floats  # (g,)
    deviations: Floats
    level: str | None = None  # if given, the quantity is 1 at this level of the column, else 0
    modelled: bool = True  # if not, the model takes the column as given


class Menu(NamedTuple):
    """The variants of a term that `fit` tries, and how it starts them."""

    searched: Sequence["Term"]  # each gets all starts
    guide: "Term | None" = None  # its best fit is one more start for those
    # Each gets one start: the best fit of the searched variant with this index, or else k-means'.
    refitted: Sequence[tuple["Term", int | None]] = ()
    grown: Sequence["Term"] = ()  # refitted ones, which also grow from their own last fit
    preferred: Sequence["Term"] = ()  # among those that give the same model, the first stands
    # (standardised rows, g, generator) → labels, for groups that k-means does not see.
    partition: Callable[[Floats, int, np.random.Generator], Indices] | None = None
    # For choosing K on a stand-in, where rich variants are far cheaper than on the real columns.
    lean: "Menu | None" = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Term(ABC):
    """The law of `width` columns from `first` on, given the component."""

    first: int = 0
    width: int

    has_target: ClassVar[bool] = False
    """Its last column is a response, and the others are the regressors."""
    softens_starts: ClassVar[bool] = False
    """EM hardly leaves a start that gives each row wholly to one component."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def variant(self) -> str:
        """Its name among the variants that `fit` tries."""
        return self.name

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.width)

    @property
    def fixed_parameters(self) -> tuple[str, ...]:
        return ()

    # What `run` and `compare` need.

    @abstractmethod
    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> Binding: ...

    def model_alone(
        self, data: WeightedData, parameters: Parameters, use: Use
    ) -> "MixtureBase | None":
        """A faster model for a mixture that has no other term, if there is one."""
        return None

    @abstractmethod
    def statistic_size(self, g: int, careful: bool) -> int:
        """Roughly, for estimates of memory. `careful` kernels, which gaps need, may take more."""

    @abstractmethod
    def random_start(self, data: Data, g: int, kind: str, rng: np.random.Generator) -> Parameters:
        """`kind` is --start."""

    @abstractmethod
    def checked(self, document: Mapping[str, Any], g: int, source: str) -> Parameters:
        """Its parameters from a file's entries, or an InputError that says what is wrong."""

    def require_valid(self, parameters: Parameters) -> None:  # noqa: B027
        """See `Model.require_valid`."""

    def public(self, parameters: Parameters) -> Parameters:
        """All of θ, with its own part as files hold it."""
        return parameters

    def eigenvalues(self, parameters: Parameters) -> Floats | None:
        return None

    # What `fit` and `predict` need too.

    def n_parameters(self, weights: Floats, rows: float) -> ParameterCounts:
        raise NotImplementedError

    def optimism(self, parameters: Parameters) -> float:
        """Nats over all rows that fitting gains by chance, beyond what its counts account for."""
        return 0.0

    def given(self, parameters: Parameters, rows: Data) -> Floats | float:
        """The part of each row's log-density by which the model is not to be judged."""
        return 0.0

    def identical_components(self, data: WeightedData, g: int) -> Parameters:
        """Equal components, which fill the gaps while responsibilities are turned into a start."""
        raise NotImplementedError

    def selected(self, parameters: Parameters, components: Indices) -> Parameters:
        """Its parameters of these components, in this order."""
        raise NotImplementedError

    def coordinates(self, cells: Data) -> Data:
        """Its cells as points, among which k-means and splits look for groups. Gaps stay NaN."""
        return cells

    def profiles(self, parameters: Parameters, transform: "Transform | None") -> list[Profile]:
        """`Profile.column` counts from its first."""
        raise NotImplementedError

    def further_rows(self, parameters: Parameters, names: Sequence[str]) -> list[list[str]]:
        """For the table of profiles: a label, and a cell for each component."""
        return []

    def covariances_in(
        self, parameters: Parameters, transform: "Transform | None", columns: list[int]
    ) -> Floats:
        """(g, 2, 2) for two of its columns, if they are measurements."""
        raise NotImplementedError

    def predicted(self, parameters: Parameters, regressors: Data, threads: int) -> list[Floats]:
        """Given the regressors alone: responsibilities, and the target's mean and deviation."""
        raise NotImplementedError

    def imputed(self, parameters: Parameters, cells: Data, responsibilities: Floats) -> Floats:
        """The best guess at each of its cells that is missing, given the others in the row."""
        raise NotImplementedError

    def guarded(self, data: WeightedData, reg_covar: float) -> "Term":
        """With the safeguards that keep a degenerate component from winning on this data."""
        return self

    def menu(self, automatic: bool) -> Menu:
        return Menu([self])

    def narrowed(self, data: WeightedData, least: int | None) -> "tuple[Term, Floats] | None":
        """A stand-in for the search and its cells, if it has `least` columns, or else too many."""
        return None

    def on_all_rows(self, weights: Floats, rows: float) -> "Term":
        """Without what it needed only because the sample was small."""
        return self

    def finished(self, parameters: Parameters) -> Parameters:
        """θ without what only served to judge it fairly; the same object if that is nothing."""
        return parameters

    @property
    def least_rows(self) -> int:
        """A component with fewer rows borrows from the others."""
        return 0

    @property
    def rows_to_scout(self) -> int:
        """With fewer for each component, a rough fit says nothing."""
        return 0

    def remarks(
        self, parameters: Parameters, groups: Mapping[int, Data], names: Sequence[str]
    ) -> list[str]:
        """Warnings about a fit. `groups` holds some of each component's cells."""
        return []
